import type { ReactNode } from 'react';
import { usePushStatus } from 'tidewater/react';
import { useAttempt } from '../../../shared/react/attempt.tsx';
import { auth, push } from '../db.ts';
import { MODERATOR } from '../demo.ts';
import { useBlocked, useDeletedPosts, useFollowers, useFollowing, useReports } from '../hooks.ts';
import type { Profile } from '../schema.ts';
import { decideReport, endFollow, purgePost, restorePost, setAvatar, unblock } from '../writes.ts';
import { ProfileForm } from './account.tsx';
import { Listing } from './listing.tsx';
import { Face, Item, Person } from './person.tsx';
import { Photo, PickImage } from './pictures.tsx';
import { NOUNS } from './report.tsx';

const TABS = { '': 'Profile', people: 'People', deleted: 'Deleted', reports: 'Reports' };

export function Settings({ me, tab }: { me: Profile; tab: string }) {
  const Tab = tab === 'people' ? People : tab === 'deleted' ? Deleted : tab === 'reports' ? Reports : Account;
  return (
    <>
      <h1>Settings</h1>
      <nav className="segments" aria-label="Settings">
        {Object.entries(TABS).map(([path, label]) => (
          <a key={path} href={`#/settings/${path}`} aria-current={path === tab ? 'page' : undefined}>
            {label}
          </a>
        ))}
      </nav>
      <Tab me={me} />
    </>
  );
}

function Account({ me }: { me: Profile }) {
  const { attempt, problem } = useAttempt();
  return (
    <>
      <div className="card stack">
        <div className="row">
          <Face of={me} size="4rem" />
          <PickImage label="Change picture" onPick={(image) => attempt(() => setAvatar(me.id, image))} />
        </div>
        {problem}
        <ProfileForm id={me.id} profile={me} />
      </div>
      <Notifications />
      <div className="card row">
        <p className="grow muted truncate">{auth.user?.email}</p>
        <Action onClick={() => auth.signOut().then(() => location.assign('#/'))}>Sign out</Action>
      </div>
    </>
  );
}

const PUSH_TEXTS = {
  checking: 'Notifications of new messages',
  unsupported: 'This browser cannot notify you of new messages.',
  denied: 'Notifications are blocked in your browser’s settings.',
  off: 'Get notified of new messages on this device.',
  on: 'This device is notified of new messages.',
};

function Notifications() {
  const status = usePushStatus(push);
  const { attempt, problem } = useAttempt();
  return (
    <div className="card stack">
      <div className="row">
        <p className="grow muted">{PUSH_TEXTS[status]}</p>
        {status === 'off' && <Action onClick={() => attempt(() => push.subscribe())}>Turn on</Action>}
        {status === 'on' && <Action onClick={() => attempt(() => push.unsubscribe())}>Turn off</Action>}
      </div>
      {problem}
    </div>
  );
}

function Action({ onClick, children }: { onClick(): void; children: ReactNode }) {
  return (
    <button type="button" className="button small" onClick={onClick}>
      {children}
    </button>
  );
}

const none = (text: string) => <p className="card muted">{text}</p>;

function People({ me }: { me: Profile }) {
  const row = (profile: Profile | null, action: string, act: () => void) => (
    <Item>
      <Person of={profile} />
      <Action onClick={act}>{action}</Action>
    </Item>
  );
  return (
    <>
      <h2>Followers</h2>
      <Listing list={useFollowers(me.id)} label="Followers" empty={none('Nobody follows you yet.')}>
        {({ id, follower }) => row(follower, 'Remove', () => endFollow(id))}
      </Listing>
      <h2>Following</h2>
      <Listing list={useFollowing(me.id)} label="Followed accounts" empty={none('You follow nobody yet.')}>
        {({ id, followee, accepted }) =>
          row(followee, accepted ? 'Unfollow' : 'Cancel request', () => endFollow(id))
        }
      </Listing>
      <h2>Blocked</h2>
      <Listing list={useBlocked()} label="Blocked accounts" empty={none('You have blocked nobody.')}>
        {({ id, blocked }) => row(blocked, 'Unblock', () => unblock(id))}
      </Listing>
    </>
  );
}

function Deleted({ me }: { me: Profile }) {
  return (
    <Listing
      list={useDeletedPosts(me.id)}
      label="Deleted posts"
      empty={none('A post that you delete waits here, with its likes and comments.')}
    >
      {({ id, text }) => (
        <Item className="stack">
          <p className="words">{text || 'A picture'}</p>
          <div className="row">
            <Action onClick={() => restorePost(id)}>Restore</Action>
            <Action onClick={() => confirm('This cannot be undone. Delete the post?') && purgePost(id)}>
              Delete for good
            </Action>
          </div>
        </Item>
      )}
    </Listing>
  );
}

/** One query for all: the rules give a moderator every report, and anyone else their own. */
function Reports() {
  return (
    <Listing list={useReports()} label="Reports" empty={none('Nothing has been reported.')}>
      {({ id, about, username, reason, excerpt, pictures, copies, status }) => (
        <Item className="stack">
          <div className="row">
            <b className="grow">
              @{username} · {NOUNS[about]} · {reason}
            </b>
            <span className={status === 'open' ? 'badge waiting' : 'badge'}>{status}</span>
          </div>
          <blockquote className="words muted">{excerpt || 'A picture'}</blockquote>
          {status === 'open' && pictures.length > 0 && (
            <div className="photos">
              {pictures.map(({ file, alt }) => (
                <Photo
                  key={file.id}
                  picture={{ file: copies?.find(({ sha256 }) => sha256 === file.sha256) ?? file, alt }}
                />
              ))}
            </div>
          )}
          {status === 'open' && auth.user?.email === MODERATOR && (
            <div className="row">
              <Action onClick={() => decideReport({ id, status: 'removed' })}>Remove it</Action>
              <Action onClick={() => decideReport({ id, status: 'dismissed' })}>Leave it</Action>
            </div>
          )}
        </Item>
      )}
    </Listing>
  );
}
