import { expect, test } from 'vitest';
import { lastSupabaseUser } from './index.ts';

const holding = (items) => ({ getItem: async (key) => items[key] ?? null });
const ANN = JSON.stringify({ user: { id: 'ann', email: 'ann@example.com' } });

test.each([
  ['a session', { session: ANN }, undefined, { id: 'ann' }],
  ['a user that is kept apart', { session: '{}' }, { 'session-user': ANN }, { id: 'ann' }],
  ['a user with no session', {}, { 'session-user': ANN }, null],
  ['a damaged session', { session: '{"user' }, undefined, null],
  ['nothing', {}, undefined, null],
])('the last user is read from a storage with %s', async (_, items, apart, user) => {
  const auth = { storageKey: 'session', storage: holding(items), userStorage: apart && holding(apart) };
  expect(await lastSupabaseUser({ auth })).toEqual(user);
});

test('a client that does not sign its users in is refused', async () => {
  for (const client of [undefined, { accessToken: () => 'token', auth: { storage: holding({}) } }])
    await expect(lastSupabaseUser(client)).rejects.toMatchObject({ code: 'invalid_option' });
});
