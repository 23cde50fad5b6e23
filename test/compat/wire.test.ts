import { describe, expect, onTestFinished, test } from 'vitest';
import { hashText } from '../../src/hash.ts';
import { createRepeatableIds } from '../../src/ids.ts';
import { temporaryDir } from '../setup.ts';
import { EVERY_TYPE } from './app.ts';
import { converse, record, seed, toLines } from './exchange.ts';
import { playDevice, playServer, readLines, steady } from './play.ts';
import { releases, serve } from './server.ts';

async function seededServer() {
  const server = await serve(temporaryDir());
  onTestFinished(() => server.close());
  await seed(server);
  return server;
}

test('the messages are those of the snapshot', async () => {
  const said = await record((await seededServer()).url);
  await expect(steady(toLines(said))).toMatchFileSnapshot('wire.jsonl');
});

test("what both sides work out alone stays the same: hashes, and a mutator's ids", () => {
  expect(hashText('Grüße, 世界 🌊', 7)).toMatchInlineSnapshot(`
    [
      2278713985,
      4053957645,
    ]
  `);
  const newId = createRepeatableIds('write.1', 1_772_600_767_089);
  expect([newId('notes'), newId('notes'), newId('tags')]).toMatchInlineSnapshot(`
    [
      "019cb73d-3271-7000-842f-09e1701b80ed",
      "019cb73d-3271-7001-86e6-70ab735bf46d",
      "019cb73d-3271-7000-852d-4791034fda8c",
    ]
  `);
});

describe.each(releases())('the recorded exchange of release %s', (release) => {
  const said = readLines(`${release}/exchange.jsonl`);
  const first = { ...EVERY_TYPE, votes: 11, level: 'low', extra: { ...EVERY_TYPE.extra, more: true } };

  test("its device gets the same answers from today's server", async () => {
    const server = await seededServer();
    await playDevice(said, server.url);
    expect(await server.db.collection('notes').find({ where: { owner: 'u1' } })).toMatchObject([first]);
  });

  test("its server takes today's device to the same rows", async () => {
    expect(await playServer(said, converse)).toMatchObject({
      outcomes: ['applied', 'applied', 'applied', 'applied', 'rejected', 'applied', 'applied'],
      rows: [first],
      page: [first],
    });
  });
});
