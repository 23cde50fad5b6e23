import { expect, test, vi } from 'vitest';
import { collection, defineSchema, s } from '../../src/index.ts';
import { idsOf } from '../setup.ts';
import { openRig } from './rig.ts';

// An index that is read backwards gives ties in the wrong order. It may tell the engine that a parent has none.

const { model } = defineSchema({
  version: 1,
  collections: {
    todos: collection(
      { list: s.string(), rank: s.integer(), size: s.integer() },
      { indexes: [['list', 'rank', 'size']] },
    ),
  },
});
const todo = (id, rank, size = 0) => ['todos', id, { list: 'home', rank, size }];
const top = (limit, orderBy: unknown = [{ rank: 'desc' }, { size: 'desc' }]) => ({
  where: { list: 'home' },
  orderBy,
  limit,
});

async function openRanks(count) {
  const rig = await openRig(model);
  rig.write(Array.from({ length: count }, (_, rank) => todo(`t${rank}`, rank)));
  rig.run('todos', top(1));
  return rig;
}

test('a tie is in the order of its ids, wherever in a long index it comes to be', async () => {
  for (const rank of [0, 1, 254, 255, 256, 257, 511, 512, 599])
    for (const id of ['a', 'z']) {
      const rig = await openRanks(600);
      rig.write([todo(id, rank)]);
      const pair = idsOf(rig.run('todos', top(700))).slice(599 - rank, 601 - rank);
      expect(pair).toEqual([id, `t${rank}`].sort());
    }
});

test('so is one that the index was built with, and one on fewer fields than it has', async () => {
  const built = await openRig(model);
  built.write([todo('a', 1), todo('b', 1)]);
  expect(idsOf(built.run('todos', top(5)))).toEqual(['a', 'b']);
  const fewer = await openRig(model);
  fewer.write([todo('a', 1, 1), todo('b', 1, 2)]);
  expect(idsOf(fewer.run('todos', top(5, { rank: 'desc' })))).toEqual(['a', 'b']);
});

test('a window without ties opens without reading the fields of its rows, also after edits', async () => {
  const rig = await openRanks(300);
  rig.write([todo('t7', 7), todo('t8', 8, 1), ['todos', 't9', null]]);
  const read = vi.spyOn(model.find('todos').column('rank', 'invalid_query'), 'read');
  const reads = (limit) => {
    read.mockClear();
    expect(rig.run('todos', top(limit))).toHaveLength(limit);
    return read.mock.calls.length;
  };
  reads(1);
  expect(reads(200)).toBe(reads(10));
  rig.write([todo('a', 5)]);
  reads(1);
  expect(reads(200)).toBeGreaterThan(200);
});
