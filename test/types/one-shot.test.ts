import { expect, test } from 'vitest';
import { createDatabase, memoryStorage } from '../../src/index.ts';

test('one-shot lists of rows and of groups are as mutable as their types say', async () => {
  const db = createDatabase({ name: 'notes', storage: memoryStorage() });
  await db.collection('notes').insert({ kind: 'a' });
  const { notes, kinds } = await db.query({ notes: {}, kinds: { from: 'notes', groupBy: 'kind' } });
  expect(notes.pop()).toMatchObject({ kind: 'a' });
  expect(kinds.pop()).toEqual({ kind: 'a' });
  await db.close();
});
