import { collection, defineMutators, defineSchema, memoryStorage, s, TidewaterError } from 'tidewater';
import { defineRules } from 'tidewater/server';
import { createTestServer } from 'tidewater/testing';
import { expect, onTestFinished, test } from 'vitest';
import * as z from 'zod/mini';
import { plainMessage } from '../../examples/shared/messages.ts';

const schema = defineSchema({
  version: 1,
  collections: { notes: collection({ text: s.string(), isPinned: s.boolean().default(false) }) },
});

async function start() {
  const server = await createTestServer({
    schema,
    rules: defineRules(schema, {
      notes: {
        read: true,
        insert: true,
        delete: { allow: false, message: 'A "note" is for good.' },
        fields: { isPinned: { write: false } },
      },
    }),
    mutators: defineMutators(schema, {
      pin: { args: z.object({ id: z.string() }), run() {} },
      refuse(tx, onServer) {
        if (tx.onServer === onServer) throw new Error('Not "now".');
      },
    }),
    triggers: {
      notes: {
        during(_, { after }) {
          if (after?.text === 'bug') after.missing.length;
          if (after?.text === 'long') throw new Error('x'.repeat(50_000));
          if (after?.text === '') throw new Error('A note needs words.');
        },
      },
    },
    log: { level: 'silent' },
  });
  onTestFinished(() => server.close());
  const options = { user: { id: 'ann' }, storage: memoryStorage() };
  const db = server.device(options);
  await db.collection('notes').insert({ id: 'first', text: 'Hello' }).confirmed;
  return { db, notes: db.collection('notes'), reopen: () => db.close().then(() => server.device(options)) };
}

const refusalOf = async (write) => plainMessage((await write.confirmed).error);

test("a rule's own message is kept, and the library's, which names a collection, is not", async () => {
  const { notes } = await start();
  expect([
    await refusalOf(notes.update('first', { text: 'Changed' })),
    await refusalOf(notes.insert({ text: 'Pinned', isPinned: true })),
    await refusalOf(notes.delete('first')),
  ]).toEqual(['You are not allowed to do that.', 'You are not allowed to do that.', 'A "note" is for good.']);
});

test("a trigger's words come without the library's", async () => {
  const { notes } = await start();
  expect(await refusalOf(notes.insert({ text: '' }))).toBe('A note needs words.');
  expect(await refusalOf(notes.insert({ text: 'bug' }))).toBe('That could not be saved.');
  expect(await refusalOf(notes.insert({ text: 'long' }))).toHaveLength(2000);
});

test("a mutator's own words are kept, from its prediction, from the server, and after a restart", async () => {
  const { db, reopen } = await start();
  expect(await db.mutate.refuse(false).catch(plainMessage)).toBe('Not "now".');
  expect(await refusalOf(db.mutate.refuse(true))).toBe('Not "now".');
  expect((await (await reopen()).sync.rejected()).map(({ error }) => error.appMessage)).toEqual([
    'Not "now".',
  ]);
});

test("a mutator's bad argument is not described to the user", async () => {
  const { db } = await start();
  expect(await db.mutate.pin({ id: 7 }).catch(plainMessage)).toBe(
    'Something went wrong. Reload the page and try again.',
  );
});

test.each(['write_failed', 'invalid_schema', 'invalid_option', 'collection_stopped', 'wrong_key'])(
  'the words of %s are for developers',
  (code) => expect(plainMessage(new TidewaterError(code, 'About notes.text'))).not.toContain('notes'),
);
