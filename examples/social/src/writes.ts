import { type RejectedWrite, TidewaterError } from 'tidewater';
import { shrinkImage } from 'tidewater/files';
import { changesTo } from '../../shared/changes.ts';
import { plainMessage } from '../../shared/messages.ts';
import { auth, db, deletions, files } from './db.ts';
import { DEMO_ADDRESS } from './demo.ts';
import { type Picture, type Profile, STORY_MS } from './schema.ts';

const profiles = db.collection('profiles');
const posts = db.collection('posts');
const follows = db.collection('follows');

export const { like, follow, report, decideReport } = db.mutate;

/** Gives the code too, if the demo mailbox has it. */
export async function sendCode(email: string): Promise<string | null> {
  await auth.sendCode({ email });
  if (!DEMO_ADDRESS.test(email)) return null;
  const response = await fetch(`/social/api/mailbox/${encodeURIComponent(email)}`);
  return response.ok ? response.text() : null;
}

export type ProfileForm = Pick<Profile, 'username' | 'name' | 'bio' | 'isPrivate'>;

/** Only the server knows whether a username is free, so a new one is not shown until it has answered. */
export async function saveProfile(id: string, before: Profile | null, form: ProfileForm) {
  const options = { online: form.username !== before?.username };
  const write = before
    ? profiles.update(id, changesTo(before, form), options)
    : profiles.insert({ id, ...form }, options);
  try {
    await write;
  } catch (cause) {
    if (!(cause instanceof TidewaterError) || cause.code !== 'unique_violation') throw cause;
    // The form says so, and still has what was typed. The write is not listed if the device itself refused it.
    await db.sync.dismiss(write.writeId).catch(() => {});
    throw new Error(`@${form.username} is taken. Try another.`, { cause });
  }
}

export const setAvatar = async (id: string, image: File) =>
  files.attach('profiles', id, 'avatar', await shrinkImage(image, { maxSide: 256 }));

/** Shrinking also drops where and when the picture was taken. */
export async function addPicture(
  collection: 'posts' | 'stories',
  rowId: string,
  image: File,
): Promise<Picture> {
  return { file: await files.add(collection, rowId, await shrinkImage(image, { maxSide: 1280 })), alt: '' };
}

/** A device keeps a file that is in no row for a day, and a draft may be older. */
export const isLost = (file: Picture['file']) =>
  files.read(file).then(
    () => false,
    ({ code }: TidewaterError) => code === 'not_found' || code === 'offline',
  );

export interface Draft {
  readonly id: string;
  readonly text: string;
  readonly pictures: readonly Picture[];
}

export const publishPost = (authorId: string, draft: Draft) => posts.insert({ ...draft, authorId });
/** `before` is the post as the editor opened it, so a field that was not touched keeps any newer edit. */
export const editPost = (before: Draft, { text, pictures }: Draft) =>
  posts.update(before.id, changesTo(before, { text, pictures }));
export const deletePost = (id: string) => deletions.remove('Post deleted.', () => posts.delete(id));
export const restorePost = (id: string) => posts.restore(id);
export const purgePost = (id: string) => posts.purge(id);

export const publishStory = (authorId: string, { id, text, pictures }: Draft) =>
  db
    .collection('stories')
    .insert({ id, authorId, text, picture: pictures[0] ?? null, expiresAt: new Date(Date.now() + STORY_MS) });

export const deleteStory = (id: string) =>
  deletions.remove('Story deleted.', () => db.collection('stories').delete(id));

export const addComment = (authorId: string, postId: string, parentId: string | null, text: string) =>
  db.collection('comments').insert({ authorId, postId, parentId, text });

export const deleteComment = (deletedById: string, id: string) =>
  deletions.remove('Comment deleted.', () => db.collection('comments').update(id, { deletedById }));

export const acceptFollow = (id: string) => follows.update(id, { accepted: true });
export const endFollow = (id: string) => follows.delete(id);
export const block = (blockerId: string, blockedId: string) =>
  db.collection('blocks').upsert({ blockerId, blockedId }, { on: ['blockerId', 'blockedId'] });
export const unblock = (id: string) => db.collection('blocks').delete(id);

export const sendMessage = (fromId: string, toId: string, text: string) =>
  db.collection('messages').insert({ fromId, toId, text });
export const markChatRead = (toId: string, fromId: string) =>
  db.collection('messages').updateMany({ fromId, toId, seen: false }, { seen: true });
export const markAlertsRead = () =>
  db.collection('notifications').updateMany({ seen: false }, { seen: true });

export const dismiss = (writeId: string) => db.sync.dismiss(writeId);

/** Why a write was refused, with any words that it held, so that they are not lost. */
export function explainRefusal({ error, operations }: RejectedWrite): string {
  const text = operations[0]?.values.text;
  const why = error.code === 'not_found' ? 'What you changed is no longer there.' : plainMessage(error);
  return text ? `${why} You wrote: “${text}”` : why;
}
