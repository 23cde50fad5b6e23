import { type ReactNode, useEffect } from 'react';
import { useUser } from 'tidewater/react';
import { Empty } from '../../../shared/react/empty.tsx';
import { Frame } from '../../../shared/react/frame.tsx';
import { Icon } from '../../../shared/react/icon.tsx';
import { RejectedWrites } from '../../../shared/react/rejected-writes.tsx';
import { decoded, useRoute } from '../../../shared/react/route.ts';
import { SyncBar } from '../../../shared/react/sync-bar.tsx';
import { UndoBar } from '../../../shared/react/undo-bar.tsx';
import { auth, deletions, setOffline } from '../db.ts';
import {
  useDraftStore,
  useOfflineTimeline,
  useProfile,
  useRejected,
  useStatus,
  useUnread,
} from '../hooks.ts';
import type { Profile } from '../schema.ts';
import { dismiss, explainRefusal } from '../writes.ts';
import { ProfileForm, SignIn } from './account.tsx';
import { Alerts } from './alerts.tsx';
import { Drafts } from './drafts.ts';
import { Explore } from './explore.tsx';
import { Home, Welcome } from './home.tsx';
import { BELL, HOME, MAIL, PERSON, SEARCH } from './icons.ts';
import { NoRows } from './listing.tsx';
import { Me } from './me.ts';
import { Chat, ChatWith, Inbox } from './messages.tsx';
import { ProfilePage, WithProfile } from './profile.tsx';
import { keepScrollPlaces } from './scrolling.ts';
import { Settings } from './settings.tsx';
import { Thread } from './thread.tsx';

export function App() {
  const user = useUser(auth);
  const profile = useProfile(user?.id);
  const me = profile.data;
  const [screen = '', part = ''] = useRoute().map(decoded);
  const place = `${user?.id}/${screen}/${part}`;
  useOfflineTimeline(user?.id);
  useEffect(keepScrollPlaces, []);

  return (
    <Me value={me}>
      <Frame
        app="social"
        title="Social"
        nav={<Links me={me} screen={screen} part={part} />}
        sync={<Sync />}
        note="Accounts marked Demo, and all that they wrote, are generated."
      >
        <RejectedWrites writes={useRejected()} onDismiss={dismiss} explain={explainRefusal} />
        <KeepDrafts key={user?.id}>
          {user === undefined ? (
            <Empty state="loading" title="Loading…" />
          ) : user && !me ? (
            <section className="card narrow stack">
              <h1>Your profile</h1>
              <NoRows state={profile}>
                <ProfileForm id={user.id} profile={null} />
              </NoRows>
              <button type="button" className="button quiet" onClick={() => auth.signOut()}>
                Sign out
              </button>
            </section>
          ) : (
            <Screen key={place} me={me} screen={screen} part={part} />
          )}
        </KeepDrafts>
        <UndoBar deletions={deletions} />
      </Frame>
    </Me>
  );
}

function KeepDrafts({ children }: { children: ReactNode }) {
  const drafts = useDraftStore();
  return drafts ? <Drafts value={drafts}>{children}</Drafts> : <Empty state="loading" title="Loading…" />;
}

const Sync = () => <SyncBar status={useStatus()} onOffline={setOffline} />;

interface Place {
  me: Profile | null;
  screen: string;
  part: string;
}

function Screen({ me, screen, part }: Place) {
  if (screen === 'explore') return <Explore text={part} />;
  if (screen === 'posts') return <Thread id={part} />;
  if (screen === 'people')
    return <WithProfile username={part}>{(profile) => <ProfilePage profile={profile} />}</WithProfile>;
  if (!me) return screen ? <SignIn /> : <Welcome />;
  if (screen === 'chat') return <ChatWith me={me} peerId={part} />;
  if (screen === 'messages' && part)
    return <WithProfile username={part}>{(peer) => <Chat me={me} peer={peer} />}</WithProfile>;
  if (screen === 'messages') return <Inbox me={me} />;
  if (screen === 'alerts') return <Alerts me={me} />;
  if (screen === 'settings') return <Settings me={me} tab={part} />;
  return <Home me={me} />;
}

function Links({ me, screen, part }: Place) {
  const data = useUnread(me);
  const link = (path: string, label: string, icon: string, isHere: boolean, count = 0) => (
    <a href={`#/${path}`} aria-current={isHere ? 'page' : undefined}>
      <Icon path={icon} />
      {label}
      {count > 0 && (
        <span className="count">
          {count}
          <span className="unseen"> new</span>
        </span>
      )}
    </a>
  );
  return (
    <>
      {link('', 'Home', HOME, screen === '' || (me !== null && screen === 'sign-in'))}
      {link('explore', 'Explore', SEARCH, screen === 'explore')}
      {me &&
        link('messages', 'Messages', MAIL, screen === 'messages' || screen === 'chat', data?.messages.rows)}
      {me && link('alerts', 'Activity', BELL, screen === 'alerts', data?.notifications.rows)}
      {me
        ? link(
            `people/${me.username}`,
            'You',
            PERSON,
            screen === 'settings' || (screen === 'people' && part === me.username),
          )
        : link('sign-in', 'Sign in', PERSON, screen === 'sign-in')}
    </>
  );
}
