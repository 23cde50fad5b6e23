import { createContext, useContext, useEffect, useState } from 'react';
import { useQuery, useUser } from 'tidewater/react';
import { addDays, dateOf, dayOf } from '../../shared/days.ts';
import { weeksAround } from './days.ts';
import type { Unlocked } from './lock.ts';
import { wasSignedIn } from './session.ts';

// The database opens only once it is unlocked, so the views get it from a context.
export const DeviceContext = createContext<Unlocked | null>(null);
export const useDevice = () => useContext(DeviceContext)!;

export const useHasSessionEnded = () => useUser(useDevice().auth) === null && wasSignedIn();

/** With no account, the device has all that there is once it has read its storage, whether or not the server answers. */
function useIsKnown(complete: boolean): boolean {
  const { db, auth } = useDevice();
  const user = useUser(auth);
  const [hasRead, setHasRead] = useState(false);
  useEffect(() => {
    // With no account a query is never `complete`. This read is answered after the caller's, which began first.
    const done = () => setHasRead(true);
    db.query({ dogs: { limit: 1 } }).then(done, done);
  }, [db]);
  return user === null ? hasRead && !wasSignedIn() : complete;
}

/** The household's dogs, each with what is next for it. */
export function useDogs() {
  const { db, auth } = useDevice();
  const userId = useUser(auth)?.id ?? null;
  const from = dateOf(dayOf(new Date()));
  const { data, complete } = useQuery(db, {
    dogs: {
      orderBy: { name: { locale: 'en' } },
      include: {
        owner: true,
        events: { where: { done: false, at: { $gte: from } }, orderBy: { at: 'asc' }, limit: 1 },
      },
    },
  });
  const dogs = data.dogs.map((dog) => ({ ...dog, next: dog.events[0], isOwn: dog.ownerId === userId }));
  return { dogs, isKnown: useIsKnown(complete) };
}

/** The weeks around a day, each day with its events. */
export function useMonth(day: string) {
  const days = weeksAround(day);
  const { data, complete } = useQuery(useDevice().db, {
    events: {
      // A removed dog's entries stay on the device until the server has heard of it, and for good with no account.
      where: {
        at: { $gte: dateOf(days[0]!), $lt: dateOf(addDays(days.at(-1)!, 1)) },
        dog: { deletedAt: null },
      },
      orderBy: { at: 'asc' },
      include: { dog: true, doneBy: true },
    },
  });
  const month = days.map((each) => ({
    day: each,
    events: data.events.filter(({ at }) => dayOf(at) === each),
  }));
  return { month, agenda: month[days.indexOf(day)]!.events, isKnown: useIsKnown(complete) };
}

/** The rules let only the user's own household reach the device. */
export function useHousehold() {
  const { data } = useQuery(useDevice().db, {
    households: { include: { people: { orderBy: { name: 'asc' } } } },
  });
  return data.households[0];
}

export type ListedDog = ReturnType<typeof useDogs>['dogs'][number];
export type ListedEvent = ReturnType<typeof useMonth>['agenda'][number];
