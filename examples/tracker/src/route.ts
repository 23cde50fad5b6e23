import { decoded, useRoute } from '../../shared/react/route.ts';

export const SCREENS = ['list', 'board', 'inbox', 'deleted', 'members'] as const;
export type Screen = (typeof SCREENS)[number];

export const NEW_WORKSPACE = '#/new';

/** An issue opens over the screen that it was found on. */
export const hrefOf = (workspaceId: string, screen: Screen = 'list', issueId?: string) =>
  ['#/in', encodeURIComponent(workspaceId), screen, ...(issueId ? [encodeURIComponent(issueId)] : [])].join(
    '/',
  );

export const invitationLink = (secret: string) => `${location.origin}${location.pathname}#/join/${secret}`;

export function go(href: string): void {
  location.hash = href;
}

type Place =
  | { readonly kind: 'new' }
  | { readonly kind: 'join'; readonly secret: string }
  | {
      readonly kind: 'in';
      readonly workspaceId?: string;
      readonly screen: Screen;
      readonly issueId?: string;
    };

export function usePlace(): Place {
  const [kind, id, name, issueId] = useRoute().map(decoded);
  if (kind === 'new') return { kind };
  if (kind === 'join' && id) return { kind, secret: id };
  return {
    kind: 'in',
    workspaceId: id,
    screen: SCREENS.find((screen) => screen === name) ?? 'list',
    issueId,
  };
}
