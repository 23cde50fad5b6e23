import { setOffline } from '../db.ts';
import { useStatus } from '../queries.ts';
import { go, hrefOf, NEW_WORKSPACE, SCREENS } from '../route.ts';
import type { Issue, Workspace } from '../schema.ts';
import { keyOf, SCREEN_NAMES } from '../words.ts';
import { deleteIssue, editIssue, redo, undo } from '../writes.ts';
import { useProperties } from './choices.tsx';
import { MOD } from './shortcuts.ts';
import { useTeam } from './team.ts';

export interface Command {
  readonly name: string;
  /** Its shortcut, or the key of its issue. */
  readonly hint?: string;
  run(): unknown;
}

export interface Surroundings {
  /** The issue that is open or has the focus. */
  readonly issue: Issue | undefined;
  readonly workspaces: readonly Workspace[];
  onNewIssue(): void;
}

/** All that the user can do from here. */
export function useCommands({ issue, workspaces, onNewIssue }: Surroundings): Command[] {
  const { workspace, canEdit } = useTeam();
  const properties = useProperties();
  const isPaused = useStatus().connection === 'paused';

  function editsOf(edited: Issue): Command[] {
    const hint = keyOf(workspace, edited);
    const changes = properties.flatMap(({ field, name, options }) =>
      options
        .filter(([value]) => value !== edited[field])
        .map(([value, text]) => ({
          name: `${name}: ${text}`,
          hint,
          run: () => editIssue(edited.id, { [field]: value }),
        })),
    );
    return [...changes, { name: 'Delete issue', hint, run: () => deleteIssue(edited) }];
  }

  return [
    ...(canEdit ? [{ name: 'New issue', hint: 'C', run: onNewIssue }] : []),
    ...(canEdit && issue && !issue.deletedAt ? editsOf(issue) : []),
    ...SCREENS.map((screen) => ({
      name: `Go to ${SCREEN_NAMES[screen]}`,
      run: () => go(hrefOf(workspace.id, screen)),
    })),
    { name: 'Undo', hint: `${MOD}Z`, run: undo },
    { name: 'Redo', hint: `Shift+${MOD}Z`, run: redo },
    { name: isPaused ? 'Work online' : 'Work offline', run: () => setOffline(!isPaused) },
    ...workspaces
      .filter(({ id }) => id !== workspace.id)
      .map(({ id, name }) => ({ name: `Switch to ${name}`, run: () => go(hrefOf(id)) })),
    { name: 'New workspace', run: () => go(NEW_WORKSPACE) },
  ];
}
