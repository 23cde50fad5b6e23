import { type ReactNode, useEffect, useMemo, useRef, useState } from 'react';
import { type Filters, useIssue } from '../queries.ts';
import { go, hrefOf, type Screen } from '../route.ts';
import type { Workspace } from '../schema.ts';
import { forgetSteps, redo, undo } from '../writes.ts';
import { CommandMenu } from './command-menu.tsx';
import { Deleted } from './deleted.tsx';
import { useFocusFallback } from './focus-fallback.ts';
import { Inbox } from './inbox.tsx';
import { IssuePage } from './issue/page.tsx';
import { Issues } from './issues/issues.tsx';
import { Members } from './members.tsx';
import { NewIssue } from './new-issue.tsx';
import { Rejected, Sync, Toast } from './notices.tsx';
import { useShortcuts } from './shortcuts.ts';
import { Sidebar } from './sidebar.tsx';
import { type Team, TeamContext } from './team.ts';

interface Props {
  workspace: Team['workspace'];
  workspaces: readonly Workspace[];
  userId: string;
  screen: Screen;
  issueId?: string;
  account: ReactNode;
}

type Opened = { readonly dialog: 'new issue' } | { readonly dialog: 'commands'; readonly issueId?: string };

export function WorkspaceView({ workspace, workspaces, userId, screen, issueId, account }: Props) {
  const role = workspace.members.find((member) => member.userId === userId)?.role;
  const team = useMemo(
    () => ({
      workspace,
      userId,
      screen,
      isAdmin: role === 'admin',
      canEdit: role === 'admin' || role === 'editor',
    }),
    [workspace, userId, screen, role],
  );
  const [filters, setFilters] = useState<Filters>({});
  const [opened, setOpened] = useState<Opened | null>(null);
  const [describedId, setDescribedId] = useState<string>();
  const search = useRef<HTMLInputElement>(null);
  const chosen = useIssue(workspace.id, opened?.dialog === 'commands' ? opened.issueId : undefined).issue;

  // An undo in another workspace would change what is not on screen.
  useEffect(() => forgetSteps, []);

  useFocusFallback();
  // It holds only until that issue is left.
  useEffect(
    () => (issueId ? () => setDescribedId((id) => (id === issueId ? undefined : id)) : undefined),
    [issueId],
  );
  const isDescribing = !!issueId && issueId === describedId;
  function describe(id: string) {
    setDescribedId(id);
    go(hrefOf(workspace.id, screen, id));
  }

  const close = () => setOpened(null);
  const newIssue = () => team.canEdit && setOpened({ dialog: 'new issue' });
  const commands = () =>
    setOpened({
      dialog: 'commands',
      issueId: issueId ?? (document.activeElement as HTMLElement).dataset.issue,
    });
  useShortcuts({
    'mod+k': commands,
    'mod+z': undo,
    'mod+shift+z': redo,
    // Until the editor is there, a letter is the start of the description.
    c: () => isDescribing || newIssue(),
    '/': () => (search.current && !issueId ? search.current.focus() : commands()),
    escape: () => issueId && go(hrefOf(workspace.id, screen)),
  });

  return (
    <TeamContext value={team}>
      <div className="shell">
        <Sidebar {...{ workspaces, account }} onNewIssue={newIssue} onCommands={commands} />
        <main tabIndex={-1}>
          <Rejected />
          <div className="layers">
            {/* It stays beneath an open issue, so that it keeps its pages and its place. */}
            <div className="screen" inert={!!issueId}>
              {(screen === 'list' || screen === 'board') && (
                <Issues layout={screen} filters={filters} onFilters={setFilters} searchRef={search} />
              )}
              {screen === 'inbox' && <Inbox />}
              {screen === 'deleted' && <Deleted />}
              {screen === 'members' && <Members />}
            </div>
            {issueId && <IssuePage key={issueId} id={issueId} isDescribing={isDescribing} />}
          </div>
          <Toast />
        </main>
        <Sync />
      </div>
      {opened?.dialog === 'new issue' && <NewIssue filters={filters} onDescribe={describe} onClose={close} />}
      {opened?.dialog === 'commands' && (
        <CommandMenu issue={chosen} workspaces={workspaces} onNewIssue={newIssue} onClose={close} />
      )}
    </TeamContext>
  );
}
