import { defineMutators } from 'tidewater';
import type { UndoOptions } from 'tidewater/undo';
import { liesWithin, parentsIn } from './folders.ts';
import { type Folder, type Link, type Preferences, schema, TAG } from './schema.ts';

type LinkFields = Pick<Link, 'url' | 'title' | 'note' | 'folderId' | 'tags'>;

/** `'Slow food, #Bread'` gives `['slow-food', 'bread']`. */
export function parseTags(text: string): string[] {
  const tags = text.split(',').map((tag) => tag.trim().replace(/^#/, '').replace(/\s+/g, '-').toLowerCase());
  const bad = tags.find((tag) => tag && !TAG.test(tag));
  if (bad) throw new Error(`“${bad}” cannot be a tag. Use up to 30 letters, digits or hyphens.`);
  return [...new Set(tags.filter(Boolean))];
}

// With the REST remote a mutator runs only on the device, so the backend repeats the checks that matter.
export const mutators = defineMutators(schema, {
  async addLink(tx, link: LinkFields) {
    for (const id of link.tags) await tx.collection('tags').upsert({ id });
    return tx.collection('links').insert({ ...link, addedAt: tx.now });
  },

  async editLink(tx, { id, ...changes }: { id: string } & Partial<LinkFields & { favourite: boolean }>) {
    for (const tag of changes.tags ?? []) await tx.collection('tags').upsert({ id: tag });
    await tx.collection('links').update(id, changes);
  },

  removeLink: (tx, { id }: { id: string }) => tx.collection('links').delete(id),

  addFolder: (tx, folder: Omit<Folder, 'id'>) => tx.collection('folders').insert(folder),

  async editFolder(tx, { id, ...changes }: { id: string } & Partial<Folder>) {
    const folders = tx.collection('folders');
    if (liesWithin(changes.parentId ?? null, id, parentsIn(await folders.find())))
      throw new Error('A folder cannot go inside itself.');
    await folders.update(id, changes);
  },

  async removeFolder(tx, { id }: { id: string }) {
    const folders = tx.collection('folders');
    if ((await folders.count({ parentId: id })) || (await tx.collection('links').count({ folderId: id })))
      throw new Error('Only an empty folder can be removed. Move what is in it first.');
    const folder = await folders.get(id);
    await folders.delete(id);
    return folder;
  },

  restoreFolder: (tx, folder: Folder | null) => folder && tx.collection('folders').insert(folder),

  prefer: (tx, changes: Partial<Preferences>) =>
    tx.collection('preferences').upsert({ ...changes, id: tx.user!.id }),
});

export const inverses: UndoOptions<typeof mutators>['inverses'] = {
  // The library does not type a mutator's result here.
  removeFolder: (_, removed) => ['restoreFolder', removed as Folder | null],
};
