import { shrinkImage } from 'tidewater/files';
import { changesTo } from '../../shared/changes.ts';
import { addDays, dateOf } from '../../shared/days.ts';
import type { Device } from './db.ts';
import type { Dog, Kind } from './schema.ts';

export interface DogForm {
  readonly name: string;
  readonly breed: string;
  readonly photo?: File | undefined;
  readonly isDemo?: boolean;
}

/** Adds a dog, or changes the one that is given. The photo is safe on the device first, and is uploaded later. */
export async function saveDog({ db, auth, files }: Device, { photo, ...form }: DogForm, dog?: Dog) {
  const id = dog?.id ?? crypto.randomUUID();
  const fields = { ...form, ...(photo && { photo: await files.add('dogs', id, photo) }) };
  if (!dog) await db.collection('dogs').insert({ id, ownerId: auth.user?.id ?? null, ...fields });
  else await db.collection('dogs').update(id, changesTo(dog, fields));
  return id;
}

/** The photo to keep of what a file input gave, if anything. Shrinking also drops the place where it was taken. */
export const photoOf = async (picked: File) =>
  picked.name ? shrinkImage(picked, { maxSide: 1024 }) : undefined;

export const removeDog = ({ db, deletions }: Device, id: string) =>
  deletions.remove('Dog removed.', () => db.collection('dogs').delete(id));

export interface Plan {
  readonly dogId: string;
  readonly kind: Kind;
  readonly day: string;
  readonly time: string;
  readonly note: string;
  /** On how many days in a row. */
  readonly days: number;
}

export function plan({ db }: Device, { day, time, days, ...event }: Plan) {
  const rows = Array.from({ length: days }, (_, i) => ({ ...event, at: dateOf(addDays(day, i), time) }));
  return db.collection('events').insertMany(rows);
}

export const removeEvent = ({ db, deletions }: Device, id: string) =>
  deletions.remove('Entry removed.', () => db.collection('events').delete(id));

/** `seenDoneById` is whose tick the user saw. */
export const markDone = ({ db }: Device, id: string, done: boolean, seenDoneById: string | null = null) =>
  db.mutate.markDone({ id, done, seenDoneById });

export const joinHousehold = ({ db }: Device, code: string) =>
  db.mutate.joinHousehold({ code }, { online: true });

export const moveOut = ({ db }: Device, id: string) => db.mutate.moveOut({ id }, { online: true });

/** With a name it makes an account. Either way, what was made with no account is kept. */
export const enter = (
  { auth }: Device,
  { name, ...given }: { email: string; password: string; name?: string },
) =>
  name
    ? auth.signUp({ ...given, name, adopt: true }).catch(explainTakenAddress)
    : auth.signIn({ ...given, adopt: true });

/** The library's message offers a password reset, which needs mail, and this app sends none. */
function explainTakenAddress(cause: { code?: string }): never {
  if (cause.code !== 'conflict') throw cause;
  throw new Error('This email address has an account. Choose “I have an account” to sign in.', { cause });
}

/** Removes the account's data from the device, so it is refused while some of that is unsent. */
export const signOut = ({ auth }: Device) =>
  auth.signOut({ clear: true }).catch((error) => {
    if (error.code !== 'conflict') throw error;
    throw new Error('Some changes have not been sent yet. Go online, and sign out once they have.');
  });
