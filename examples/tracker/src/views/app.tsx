import { useEffect } from 'react';
import { DemoAccount } from '../../../shared/react/demo-account.tsx';
import { DemoSignIn } from '../../../shared/react/demo-sign-in.tsx';
import { Empty } from '../../../shared/react/empty.tsx';
import { Frame } from '../../../shared/react/frame.tsx';
import { session } from '../db.ts';
import { useUserId, useWorkspaces } from '../queries.ts';
import { go, hrefOf, usePlace } from '../route.ts';
import { Join, NewWorkspace } from './lobby.tsx';
import { Rejected, Sync, Toast, Unknown } from './notices.tsx';
import { WorkspaceView } from './workspace.tsx';

const NOTE = 'Ann, Bob, Cleo and the workspace marked “demo” are generated demo data.';

export function App() {
  const userId = useUserId();
  if (userId) return <SignedIn key={userId} userId={userId} />;
  return (
    <Frame app="tracker" title="Tracker" note={NOTE}>
      <DemoSignIn title="Your team’s issues" onSignIn={session.signIn} />
    </Frame>
  );
}

function SignedIn({ userId }: { userId: string }) {
  const place = usePlace();
  const result = useWorkspaces();
  const { workspaces } = result.data;
  const isHome = place.kind === 'in' && !place.workspaceId;
  const workspace = workspaces.find(({ id }) => isHome || (place.kind === 'in' && id === place.workspaceId));
  const homeId = isHome && workspace?.id;
  useEffect(() => {
    if (homeId) location.replace(hrefOf(homeId));
  }, [homeId]);

  const signOut = () => {
    go('#/');
    return session.signOut();
  };
  const account = <DemoAccount userId={userId} onSignOut={signOut} />;
  if (workspace && place.kind === 'in')
    return <WorkspaceView key={workspace.id} {...{ ...place, workspace, workspaces, userId, account }} />;

  function content() {
    if (place.kind === 'join') return <Join key={place.secret} secret={place.secret} />;
    if (place.kind === 'new' || (isHome && result.complete)) return <NewWorkspace isFirst={isHome} />;
    return (
      <>
        <h1 className="unseen">Workspace</h1>
        {result.complete ? (
          <Empty
            state="refused"
            title="This workspace is not open to you"
            hint="Ask one of its admins for an invitation."
          >
            <a className="button" href="#/">
              Your workspaces
            </a>
          </Empty>
        ) : (
          <Unknown what="your workspaces" error={result.error} />
        )}
      </>
    );
  }
  return (
    <Frame app="tracker" title="Tracker" account={account} sync={<Sync />} note={NOTE}>
      <Rejected />
      {content()}
      <Toast />
    </Frame>
  );
}
