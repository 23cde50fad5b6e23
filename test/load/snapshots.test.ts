import { expect, test } from 'vitest';
import { Reader } from '../../src/engine/read/reader.ts';
import { beginQuery } from '../../src/engine/read/run.ts';
import { collection, defineSchema, s } from '../../src/index.ts';
import { parseQueries } from '../../src/query/parse.ts';
import { finish } from '../../src/server/turns.ts';
import { DEFAULT_THRESHOLDS } from '../../src/thresholds.ts';
import { scaled } from '../scale.ts';
import { Random } from '../simulation/random.ts';
import { manualClock, rig } from '../sync/rig.ts';
import { many } from './rig.ts';

const schema = defineSchema({
  version: 1,
  collections: {
    items: collection(
      { group: s.string(), rank: s.integer().optional(), tags: s.array(s.string()) },
      { indexes: [['group', 'rank'], 'rank', 'tags'] },
    ),
  },
});
const QUERIES = {
  all: { from: 'items' },
  backwards: { from: 'items', orderBy: { id: 'desc' }, limit: 7 },
  group: { from: 'items', where: { group: 'a' }, orderBy: { rank: 'desc' }, limit: 5 },
  range: { from: 'items', where: { rank: { $gt: 1, $lte: 4 } } },
  tagged: { from: 'items', where: { tags: { $containsAny: ['a', 'c'] } } },
  either: { from: 'items', where: { $or: [{ group: 'b' }, { rank: 3 }] } },
  ids: { from: 'items', where: { id: { $in: ['i1', 'i2', 'i3'] } } },
};
const COUNTED = { all: {}, group: { group: { $in: ['a', 'b'] } }, pair: { group: 'a', rank: null } };
const counting = (where) => ({ from: 'items', where, aggregate: { rows: { $count: true } } });
const COUNTS = Object.fromEntries(
  Object.entries(COUNTED).map(([name, where]) => [`count ${name}`, counting(where)]),
);

/** The results of both kinds of query, with each count taken from a list of the rows. */
async function resultsOf(db) {
  const results = { ...(await db.query(QUERIES)) };
  for (const [name, { where }] of Object.entries(COUNTS))
    results[name] = { rows: (await db.collection('items').find({ where })).length };
  return results;
}

test.each(many(scaled({ quick: 5, full: 20 }), (i) => i + 1))(
  'every past version reads as it did then, seed %i',
  async (seed) => {
    const random = new Random(seed);
    const tiny = ['turnWork', 'readRows', 'probeRows', 'commitChanges', 'countedEntries'].map((name) => [
      name,
      random.between(1, 6),
    ]);
    const runtime = {
      ...manualClock().runtime(),
      thresholds: { ...DEFAULT_THRESHOLDS, ...Object.fromEntries(tiny) },
    };
    const { db, hub } = await rig({ schema, rules: {}, mutators: {}, runtime });
    const { history, replica, asker, config } = hub.space;
    const letter = () => random.pick(['a', 'b', 'c']);
    const change = () =>
      db.transact(async (tx) => {
        for (const id of many(random.between(1, 8), () => `i${random.between(0, 30)}`)) {
          const row = {
            id,
            group: letter(),
            rank: random.pick([null, 1, 2, 3, 4, 5]),
            tags: many(random.between(0, 2), letter),
          };
          await (random.chance(0.3) ? tx.collection('items').delete(id) : tx.collection('items').upsert(row));
        }
      });
    const read = async (head) => {
      const snapshot = history.snapshot(head);
      const results = {};
      for (const [name, query] of parseQueries(config.model, { ...QUERIES, ...COUNTS })) {
        const reading = config.turns.run(asker, finish(beginQuery(query, new Reader(snapshot, true))));
        if (random.chance(0.3)) await change();
        results[name] = await reading;
      }
      snapshot.close();
      return results;
    };
    const versions = [];
    for (let step = 0; step < 25; step++) {
      await change();
      versions.push([replica.head, await resultsOf(db)]);
      if (step < 10) continue;
      const [head, results] = random.pick(versions);
      expect(await read(head)).toEqual(results);
    }
  },
);
