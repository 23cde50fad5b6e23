import { useState } from 'react';
import { nameOf } from '../../../shared/demo-users.ts';
import { Avatar } from '../../../shared/react/avatar.tsx';
import { Dialog } from '../../../shared/react/dialog.tsx';
import { once } from '../../../shared/stray-clicks.ts';
import { report } from '../feedback.ts';
import { INVITATION_DAYS } from '../periods.ts';
import { useInvitations } from '../queries.ts';
import { go, invitationLink } from '../route.ts';
import { type Member, ROLES, type Role } from '../schema.ts';
import { ROLE_NAMES, timeOf } from '../words.ts';
import { invite, removeMember, setRole, withdraw } from '../writes.ts';
import { optionsOf, Select } from './choices.tsx';
import { Heading } from './heading.tsx';
import { NotLoaded } from './notices.tsx';
import { useTeam } from './team.ts';

const ROLE_OPTIONS = optionsOf(ROLES, ROLE_NAMES);

export function Members() {
  const { workspace, userId, isAdmin } = useTeam();
  const [leaving, setLeaving] = useState<Member | null>(null);
  const admins = workspace.members.filter(({ role }) => role === 'admin');
  return (
    <>
      <Heading title="Members" />
      <div className="sheet stack">
        <p className="hint">
          Viewers read and comment. Editors also change issues, and admins also manage members.
        </p>
        <ul className="rows card flush" aria-label="Members">
          {workspace.members.map((member) => {
            const name = nameOf(member.userId);
            const isSelf = member.userId === userId;
            const isLastAdmin = admins.length === 1 && admins[0] === member;
            return (
              <li key={member.id} className="row">
                <Avatar name={member.userId} size="1.6rem" />
                <span className="grow truncate">{isSelf ? `${name} (you)` : name}</span>
                {(isAdmin || isSelf) && !isLastAdmin && (
                  <button
                    type="button"
                    className="button quiet small"
                    aria-label={isSelf ? undefined : `Remove ${name}`}
                    onClick={() => setLeaving(member)}
                  >
                    {isSelf ? 'Leave' : 'Remove'}
                  </button>
                )}
                <Select
                  name={`Role of ${name}`}
                  value={member.role}
                  options={ROLE_OPTIONS}
                  disabled={!isAdmin || isLastAdmin}
                  onChange={(role) => setRole(member, role)}
                />
              </li>
            );
          })}
        </ul>
        {isAdmin && <Invitations />}
      </div>
      {leaving && <Removal member={leaving} onClose={() => setLeaving(null)} />}
    </>
  );
}

/** Only a new invitation takes a removal back, so it is asked first. */
function Removal({ member, onClose }: { member: Member; onClose(): void }) {
  const isSelf = member.userId === useTeam().userId;
  function remove() {
    onClose();
    removeMember(member);
    if (isSelf) go('#/');
  }
  return (
    <Dialog title={isSelf ? 'Leave the workspace?' : `Remove ${nameOf(member.userId)}?`} onClose={onClose}>
      <p>Its issues leave {isSelf ? 'your' : 'their'} devices. Coming back takes a new invitation.</p>
      <button type="button" className="button danger" onClick={remove}>
        {isSelf ? 'Leave the workspace' : 'Remove from the workspace'}
      </button>
    </Dialog>
  );
}

function Invitations() {
  const { workspace, userId } = useTeam();
  const result = useInvitations(workspace.id);
  const [role, chooseRole] = useState<Role>('editor');
  const copy = async (link: string) => navigator.clipboard.writeText(link);
  return (
    <section className="stack" aria-label="Invitations">
      <h2>Invitations</h2>
      <div className="row wrap">
        <p className="hint grow">A link works once, for {INVITATION_DAYS} days.</p>
        <Select name="Invite as" value={role} options={ROLE_OPTIONS} onChange={chooseRole} />
        <button
          type="button"
          className="button small primary"
          onClick={once(() => invite(workspace.id, userId, role))}
        >
          Make a link
        </button>
      </div>
      <NotLoaded result={result} />
      {result.data.invitations.map(({ id, role, until, $unsent }) => (
        <div key={id} className="card stack">
          <input className="input" readOnly aria-label="Invitation link" value={invitationLink(id)} />
          <div className="row wrap">
            <p className="hint grow">
              {ROLE_NAMES[role]}, {$unsent ? 'once this device has synced' : `until ${timeOf(until)}`}
            </p>
            <button
              type="button"
              className="button small"
              onClick={() => report(copy(invitationLink(id)), { text: 'Link copied.' })}
            >
              Copy
            </button>
            <button type="button" className="button small danger" onClick={() => withdraw(id)}>
              Withdraw
            </button>
          </div>
        </div>
      ))}
    </section>
  );
}
