import { createContext, use } from 'react';
import type { Screen } from '../route.ts';
import type { Member, Workspace } from '../schema.ts';

/** The open workspace, and what the user may do in it. The server's rules decide; this only hides what they would refuse. */
export interface Team {
  readonly workspace: Workspace & { readonly members: readonly Member[] };
  readonly userId: string;
  readonly canEdit: boolean;
  readonly isAdmin: boolean;
  readonly screen: Screen;
}

export const TeamContext = createContext<Team | null>(null);
export const useTeam = () => use(TeamContext)!;
