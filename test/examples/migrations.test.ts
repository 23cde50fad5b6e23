import { tryMigration } from 'tidewater/testing';
import { expect, test } from 'vitest';
import { schema as dogs } from '../../examples/dogs/src/schema.ts';
import { schema as social } from '../../examples/social/src/schema.ts';

test('a dog of version 1 is kept, and is not removed', () => {
  const rex = { id: 'rex', ownerId: 'ann', name: 'Rex', breed: '', photo: null, isDemo: false };
  expect(tryMigration(dogs, 1, { dogs: [rex] }).dogs).toEqual([{ ...rex, deletedAt: null }]);
});

test.each([1, 2])('a comment and a story of version %i are kept, and are not deleted', (version) => {
  const now = new Date();
  const said = { id: 'a', authorId: 'ann', text: 'Hello' };
  const comment = { ...said, postId: 'p', parentId: null, createdAt: now, updatedAt: now };
  const story = { ...said, picture: null, expiresAt: now };
  expect(tryMigration(social, version, { comments: [comment], stories: [story] })).toMatchObject({
    comments: [{ ...comment, deletedById: null }],
    stories: [{ ...story, deletedAt: null }],
  });
});
