import { describe, expect, test } from 'vitest';
import { collection, defineSchema, increment, s } from '../../src/index.ts';
import { flushAll, rig } from './rig.ts';

const YEAR = 365 * 24 * 3600 * 1000;

/** One row, held by two devices that are then paused. */
async function apart(fields, row, options = {}, skews = [0, 0]) {
  const schema = defineSchema({ version: 1, collections: { notes: collection(fields, options) } });
  const world = await rig({ schema, rules: { notes: { read: true, write: true } } });
  await world.db.collection('notes').insert({ id: 'n', ...row });
  const devices = skews.map((skew) => world.device({ skew }));
  await flushAll(...devices);
  const lost = devices.map((db) => {
    const events = [];
    db.sync.pause();
    db.sync.on('conflict', (event) => events.push(event.lost));
    return events;
  });
  const edit = async (db, patch, method = 'update') => {
    await world.clock.advance(1000);
    await db.collection('notes')[method]('n', patch);
  };
  /** Connects them in the given order, and gives the row that all agree on. */
  const agreed = async (...order) => {
    await flushAll(...order);
    const { id: _, ...stored } = await world.db.collection('notes').get('n');
    for (const db of order) expect(await db.collection('notes').get('n')).toEqual({ id: 'n', ...stored });
    return stored;
  };
  return { world, a: devices[0], b: devices[1], lost, edit, agreed };
}

const text = { title: s.string(), body: s.string(), tag: s.string() };
const start = { title: '', body: '', tag: '' };

describe.each([
  ['the earlier edit', 0],
  ['the later edit', 1],
])('when %s arrives first', (_, first) => {
  async function clash(conflict) {
    const { a, b, edit, agreed, lost } = await apart(text, start, { conflict });
    await edit(a, { title: 'a', body: 'a' });
    await edit(b, { title: 'b', tag: 'b' });
    return { row: await (first ? agreed(b, a) : agreed(a, b)), lost };
  }

  test('the later edit wins each field, and the loser hears what it lost', async () => {
    expect(await clash(undefined)).toEqual({
      row: { title: 'b', body: 'a', tag: 'b' },
      lost: [[{ title: 'a' }], []],
    });
  });

  test('with latestRow the later version of the whole row stands', async () => {
    expect(await clash('latestRow')).toEqual({
      row: { title: 'b', body: '', tag: 'b' },
      lost: [[{ title: 'a', body: 'a' }], []],
    });
  });

  test('with serverWins the first to arrive stands, and with clientWins the last', async () => {
    expect((await clash('serverWins')).row).toEqual({ title: 'ab'[first], body: 'a', tag: 'b' });
    expect((await clash('clientWins')).row).toEqual({ title: 'ba'[first], body: 'a', tag: 'b' });
  });

  test('a function is given base, local and remote', async () => {
    const { row } = await clash(({ base, local, remote }) => ({
      title: `${base.title}|${remote.title}|${local.title}`,
      tag: local.tag || remote.tag,
      body: local.body || remote.body,
    }));
    expect(row).toEqual({ title: first ? '|b|a' : '|a|b', body: 'a', tag: 'b' });
  });

  test.each([
    ['sum', s.integer(), 10, 15, 7, 12],
    ['max', s.number(), 5, 9, 7, 9],
    ['min', s.date(), new Date(5), new Date(1), new Date(3), new Date(1)],
    [
      'union',
      s.array(s.string()),
      ['x', 'y'],
      ['y', 'a'],
      ['x', 'y', 'b'],
      first ? ['y', 'b', 'a'] : ['y', 'a', 'b'],
    ],
    [
      'deep',
      s.json(),
      { p: { q: 1, r: 1 }, z: 1 },
      { p: { q: 2, r: 1 } },
      { p: { q: 1, r: 3 }, z: 1 },
      { p: { q: 2, r: 3 } },
    ],
    [({ base, local, remote }) => base * local * remote, s.integer(), 2, 3, 5, 30],
  ])('a field merges by %s', async (strategy, field, base, ofA, ofB, merged) => {
    const { a, b, edit, agreed, lost } = await apart({ value: field.merge(strategy) }, { value: base });
    await edit(a, { value: ofA });
    await edit(b, { value: ofB });
    expect(await (first ? agreed(b, a) : agreed(a, b))).toEqual({ value: merged });
    expect(lost).toEqual([[], []]);
  });
});

describe.each([
  ['an increment', s.integer(), increment(1), [0, 10, 20, 21]],
  ['a deep patch', s.json(), { p: 1 }, [{}, { by: 'a' }, { by: 'b' }, { by: 'b', p: 1 }]],
])("%s does not hide another's edit from the device's next one", (_, field, step, values) => {
  const [base, ofA, ofB, combined] = values;

  test.each(['latestRow', 'serverWins'])('which loses under %s', async (conflict) => {
    const { a, b, edit, agreed, lost } = await apart({ value: field }, { value: base }, { conflict });
    await edit(a, { value: step }, 'merge');
    await edit(a, { value: ofA });
    await edit(b, { value: ofB });
    expect(await agreed(b, a)).toEqual({ value: combined });
    expect(lost).toEqual([[{ value: ofA }], []]);
  });

  test('which wins by default, as the last to write the field, and the other hears of that', async () => {
    const { a, b, edit, agreed, lost } = await apart({ value: field }, { value: base });
    await edit(a, { value: step }, 'merge');
    await edit(a, { value: step }, 'merge');
    await edit(a, { value: ofA });
    await edit(b, { value: ofB });
    expect(await agreed(b, a)).toEqual({ value: ofA });
    expect(lost.map((events) => events.length)).toEqual([0, 1]);
  });

  test('which meets no conflict if the device had seen that edit', async () => {
    const { a, b, edit, agreed } = await apart({ value: field }, { value: base }, { conflict: 'serverWins' });
    await edit(b, { value: ofB });
    await agreed(b, a);
    a.sync.pause();
    await edit(a, { value: step }, 'merge');
    await edit(a, { value: ofA });
    expect(await agreed(a, b)).toEqual({ value: ofA });
  });
});

test('the rule is the same when the download arrives before the upload', async () => {
  const { world, a, b, edit, agreed } = await apart(text, start);
  await edit(a, { title: 'earlier', body: 'a' });
  await edit(b, { title: 'later' });
  await flushAll(b);
  a.line.passes = ({ type }) => type !== 'push' || 'swallowed';
  a.line.down.length = 0;
  a.sync.resume();
  await world.clock.advance(0);
  expect([a.line.down.join().includes('later'), a.sync.status.pending]).toEqual([true, 1]);
  a.line.passes = () => true;
  a.line.cut();
  expect(await agreed(a, b)).toMatchObject({ title: 'later', body: 'a' });
});

test.each([YEAR, -YEAR])('a clock that is off by %i ms neither wins nor loses by that', async (skew) => {
  const { a, b, edit, agreed } = await apart(text, start, {}, [skew, 0]);
  await edit(a, { title: 'a' });
  await edit(b, { title: 'b', body: 'b' });
  await edit(a, { body: 'a' });
  expect(await agreed(a, b)).toMatchObject({ title: 'b', body: 'a' });
});

test("an edit wins over what its device had seen or written, and the server's own writes always win", async () => {
  const { world, a, edit, agreed } = await apart(text, start, { conflict: 'serverWins' });
  await edit(a, { title: 'one', body: 'a' });
  await edit(a, { title: 'two' });
  await world.db.collection('notes').update('n', { body: 'server' });
  expect(await agreed(a)).toMatchObject({ title: 'two', body: 'server' });
  await edit(a, { body: 'seen' });
  expect((await agreed(a)).body).toBe('seen');
});

test('two sums made offline both count, on top of one from elsewhere', async () => {
  const { a, b, edit, agreed } = await apart({ stock: s.integer().merge('sum') }, { stock: 0 });
  await edit(a, { stock: 1 });
  await edit(a, { stock: 2 });
  await edit(b, { stock: 5 });
  expect(await agreed(b, a)).toEqual({ stock: 7 });
});

test('with manual both versions are kept until the app picks one', async () => {
  const { a, b, edit, agreed } = await apart(text, start, { conflict: 'manual' });
  await edit(a, { title: 'a', body: 'a' });
  await edit(b, { tag: 'b' });
  await edit(b, { title: 'b' });
  expect(await agreed(a, b)).toEqual({ title: 'a', body: 'a', tag: 'b' });
  const [conflict, ...others] = await b.sync.conflicts();
  expect([conflict, others]).toMatchObject([
    { collection: 'notes', id: 'n', base: { title: '' }, local: { title: 'b' }, remote: { title: 'a' } },
    [],
  ]);
  expect(await b.sync.retry(conflict.writeId).confirmed).toEqual({ status: 'applied' });
  expect([(await agreed(a, b)).title, await b.sync.conflicts()]).toEqual(['b', []]);
});

test('an update of a deleted row is rejected', async () => {
  const { a, b, edit } = await apart(text, start);
  await a.collection('notes').delete('n');
  await edit(b, { title: 'b' });
  await flushAll(a, b);
  expect(await b.sync.rejected()).toMatchObject([
    { error: { code: 'not_found' }, operations: [{ values: { title: 'b' } }] },
  ]);
  expect(await b.collection('notes').count()).toBe(0);
});
