import type { ReactNode } from 'react';
import { Icon } from '../../../shared/react/icon.tsx';
import { useReminders } from '../queries.ts';
import { go, hrefOf, NEW_WORKSPACE, SCREENS } from '../route.ts';
import type { Workspace } from '../schema.ts';
import { SCREEN_NAMES } from '../words.ts';
import { ICONS } from './icons.tsx';
import { Download } from './notices.tsx';
import { MOD } from './shortcuts.ts';
import { useTeam } from './team.ts';

interface Props {
  workspaces: readonly Workspace[];
  account: ReactNode;
  onNewIssue(): void;
  onCommands(): void;
}

export function Sidebar({ workspaces, account, onNewIssue, onCommands }: Props) {
  const { workspace, screen, canEdit } = useTeam();
  const due = useReminders(workspace.id).data.reminders.filter(({ sentAt }) => sentAt).length;
  return (
    <header className="sidebar">
      <div className="row switcher">
        <img src="/icons/tracker.svg" alt="" width="24" height="24" />
        <select
          className="grow truncate"
          aria-label="Workspace"
          value={hrefOf(workspace.id)}
          onChange={({ target }) => go(target.value)}
        >
          {workspaces.map(({ id, name }) => (
            <option key={id} value={hrefOf(id)}>
              {name}
            </option>
          ))}
          <option value={NEW_WORKSPACE}>New workspace…</option>
        </select>
      </div>
      {canEdit && <Tool icon={ICONS.plus} name="New issue" keys="C" onClick={onNewIssue} />}
      <Tool icon={ICONS.search} name="Commands" keys={`${MOD}K`} onClick={onCommands} />
      <nav className="app-nav" aria-label="Main">
        {SCREENS.map((name) => (
          <a key={name} href={hrefOf(workspace.id, name)} aria-current={name === screen ? 'page' : undefined}>
            <Icon path={ICONS[name]} />
            {SCREEN_NAMES[name]}
            {name === 'inbox' && due > 0 && <span className="badge accent">{due}</span>}
          </a>
        ))}
      </nav>
      <Download />
      <div className="row account">{account}</div>
      <a className="examples" href="/">
        All Tidewater examples
      </a>
    </header>
  );
}

function Tool({ icon, name, keys, onClick }: { icon: string; name: string; keys: string; onClick(): void }) {
  return (
    <button type="button" className="tool" onClick={onClick}>
      <Icon path={icon} />
      <span className="grow">{name}</span>
      <kbd data-keys={keys} />
    </button>
  );
}
