import { describe, expect, test } from 'vitest';
import { undoableDeletions } from '../../examples/shared/deletions.ts';
import { eraseDeletedComments } from '../../examples/social/src/jobs.ts';
import * as queries from '../../examples/social/src/queries.ts';
import { eventually } from '../eventually.ts';
import { idsOf } from '../setup.ts';
import { comment, inHours, startSocial } from './social-rig.ts';

/** On Ann's post, Bob's comment with Eve's reply. */
async function startThread() {
  const social = await startSocial();
  await social.bob.insert('comments', comment('first', 'bob', 'open'));
  await social.eve.insert('comments', comment('reply', 'eve', 'open', 'first'));
  return social;
}

async function listed({ query }, parentId = null) {
  return (await query({ comments: queries.comments('open', parentId) })).comments;
}

describe('a deleted comment', () => {
  test.each(['bob', 'ann'])('leaves its replies and hides its words, and %s can undo it', async (name) => {
    const { asInApp, eve, visitor, rows } = await startThread();
    const { db } = await asInApp(name);
    await db.sync.preload({ comments: queries.comments('open', null) });
    const deletions = undoableDeletions(db);
    const write = () => db.collection('comments').update('first', { deletedById: name });
    await deletions.remove('Deleted.', write).confirmed;
    for (const reader of [eve, visitor]) {
      expect(await listed(reader)).toMatchObject([{ id: 'first', text: null, $$count: { replies: 1 } }]);
      expect(await listed(reader, 'first')).toMatchObject([{ id: 'reply', text: 'Hello' }]);
    }
    expect(await rows('notifications').count({ causeId: 'first' })).toBe(0);

    db.sync.pause();
    await deletions.notice().undo();
    expect(await db.collection('comments').get('first')).toMatchObject({ text: 'Hello', deletedById: null });
    db.sync.resume();
    await db.sync.flush();
    expect([deletions.notice(), await db.sync.rejected()]).toEqual([null, []]);
    expect(await listed(eve)).toMatchObject([{ text: 'Hello', deletedById: null }]);
  });

  test('is neither listed nor counted once its replies are deleted too', async () => {
    const { ann, bob, eve } = await startThread();
    await eve.update('comments', 'reply', { deletedById: 'eve' });
    expect(await listed(ann)).toMatchObject([{ $$count: { replies: 0 } }]);
    expect(await listed(ann, 'first')).toEqual([]);
    await bob.update('comments', 'first', { deletedById: 'bob' });
    expect(await listed(ann)).toEqual([]);
    expect((await ann.query(queries.onePost('open'))).posts[0].$$count.comments).toBe(0);
  });

  test('comes back only for whoever deleted it, and nothing else of a comment can be changed', async () => {
    const { ann, bob, eve } = await startThread();
    await ann.update('comments', 'first', { deletedById: 'ann' });
    await ann.insert('posts', { id: 'next', authorId: 'ann', text: 'Next' });
    expect([
      await bob.update('comments', 'first', { deletedById: null }),
      await bob.update('comments', 'first', { deletedById: 'bob' }),
      await bob.update('comments', 'reply', { deletedById: 'bob' }),
      await ann.update('comments', 'reply', { deletedById: 'eve' }),
      await ann.update('comments', 'reply', { authorId: 'bob' }),
      await ann.update('comments', 'reply', { parentId: null }),
      await ann.update('comments', 'first', { postId: 'next' }),
      await eve.update('comments', 'reply', { text: 'Changed' }),
      await eve.insert('comments', { ...comment('x', 'eve', 'open'), deletedById: 'ann' }),
    ]).toEqual(Array(9).fill('forbidden'));
    expect(await eve.insert('comments', { ...comment('x', 'eve', 'open'), text: null })).toBe('write_failed');
    expect(await eve.mutate('report', { about: 'comments', targetId: 'first', reason: 'spam' })).toBe(
      'mutator_failed',
    );
  });

  test('that a moderator removed leaves its replies, and cannot come back', async () => {
    const { ann, bob, device, rows } = await startThread();
    await ann.mutate('report', { about: 'comments', targetId: 'first', reason: 'spam' });
    await bob.update('comments', 'first', { deletedById: 'bob' });
    const moderator = await device('mod', { email: 'moderator@example.com' });
    await moderator.mutate('decideReport', { id: (await rows('reports').first()).id, status: 'removed' });
    expect(await rows('comments').find()).toMatchObject([{ text: null }, { id: 'reply', text: 'Hello' }]);
    expect(await bob.update('comments', 'first', { deletedById: null })).toBe('forbidden');
  });

  test('loses its words on the server after 30 days', async () => {
    const { bob, server, rows } = await startThread();
    await bob.update('comments', 'first', { deletedById: 'bob' });
    const textsAfter = async (days) => {
      await eraseDeletedComments(server.db, inHours(24 * days).$date);
      return (await rows('comments').find()).map(({ text }) => text);
    };
    expect([await textsAfter(29), await textsAfter(31)]).toEqual([
      ['Hello', 'Hello'],
      [null, 'Hello'],
    ]);
  });
});

test('a deleted story is hidden from others, and comes back with its picture', async () => {
  const { asInApp, bob } = await startSocial();
  const { db, files } = await asInApp('ann');
  await db.sync.preload(queries.storytellers('ann'));
  const file = await files.add('stories', 's', new File(['pixels'], 'a.png', { type: 'image/png' }));
  const story = { id: 's', authorId: 'ann', text: '', picture: { file, alt: '' } };
  await db.collection('stories').insert({ ...story, expiresAt: new Date(inHours(1).$date) });
  const status = async () => (await bob.request(`/files/${file.id}`)).status;
  const seen = async () => idsOf((await bob.query({ stories: { withDeleted: true } })).stories);
  await eventually(status).toBe(200);

  const deletions = undoableDeletions(db);
  await deletions.remove('Deleted.', () => db.collection('stories').delete('s')).confirmed;
  expect([await seen(), await status()]).toEqual([[], 404]);
  await deletions.notice().undo();
  await db.sync.flush();
  expect([await seen(), await status()]).toEqual([['s'], 200]);
  for (const set of [{ text: 'Changed' }, { picture: null }, { authorId: 'bob' }])
    expect((await db.collection('stories').update('s', set).confirmed).error.code).toBe('forbidden');
});
