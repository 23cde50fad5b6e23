import type { RejectedWrite } from 'tidewater';
import { changesTo } from '../../shared/changes.ts';
import { plainMessage } from '../../shared/messages.ts';
import { db, deletions } from './db.ts';
import { parseTags } from './mutators.ts';
import type { Folder, Link } from './schema.ts';

export const { addFolder, prefer } = db.mutate;

export const removeFolder = ({ id }: { id: string }) =>
  deletions.remove('Folder removed.', () => db.mutate.removeFolder({ id }));

// A plain write, since undo cannot take back a mutator by itself.
export const removeLink = ({ id }: { id: string }) =>
  deletions.remove('Link removed.', () => db.collection('links').delete(id));

/** Adds a link, or changes the one that is given. `tags` is the text as it was typed. */
export function saveLink(form: Pick<Link, 'url' | 'title' | 'note' | 'folderId'>, tags: string, link?: Link) {
  const fields = { ...form, tags: parseTags(tags) };
  return link ? db.mutate.editLink({ ...changesTo(link, fields), id: link.id }) : db.mutate.addLink(fields);
}

export const toggleFavourite = ({ id, favourite }: Link) => db.mutate.editLink({ id, favourite: !favourite });

export const editFolder = (folder: Folder, form: Omit<Folder, 'id'>) =>
  db.mutate.editFolder({ ...changesTo(folder, form), id: folder.id });

export const dismiss = (writeId: string) => db.sync.dismiss(writeId);

/** Why a write was undone. */
export function explain({ mutator, error }: RejectedWrite): string {
  if (error.code === 'not_found') return 'Your change was undone: someone had removed that link or folder.';
  if (error.code === 'invalid_row' && mutator?.name === 'editFolder')
    return 'Your move was undone: after someone else’s, it would have put the folder inside itself.';
  if (error.code === 'invalid_row' && mutator?.name === 'removeFolder')
    return 'The folder that you removed is back: someone has put something in it.';
  return `Your change was undone. ${plainMessage(error)}`;
}
