import type { User } from 'tidewater';
import { defineRules } from 'tidewater/server';
import { schema } from './schema.ts';

const ownHousehold = (user: User) => ({ people: { $some: { id: user.id } } });
const housemate = (user: User) => ({ household: ownHousehold(user) });
const sharedDog = (user: User) => ({ owner: housemate(user) });

// Households and people have no write rule: only the mutators change them.
export const rules = defineRules(schema, {
  households: { read: ({ user }) => user !== null && ownHousehold(user) },
  people: { read: ({ user }) => user !== null && housemate(user) },
  dogs: {
    // A removed dog is its owner's alone, or a housemate could restore it.
    read: ({ user }) =>
      user !== null && { $or: [{ ownerId: user.id }, { deletedAt: null, ...sharedDog(user) }] },
    insert: ({ user }) => user !== null && { ownerId: user.id },
    update: ({ user }) => user !== null && sharedDog(user),
    delete: {
      allow: ({ user }) => user !== null && { ownerId: user.id },
      message: 'Only its owner can remove a dog.',
    },
    // Or a housemate could take a dog with them when they leave.
    fields: { ownerId: { update: false } },
  },
  events: {
    read: ({ user }) => user !== null && { dog: sharedDog(user) },
    write: ({ user }) => user !== null && { dog: sharedDog(user) },
    // Set by `markDone`, so that nobody can tick an event in another's name, or over another's tick.
    fields: { done: { write: false }, doneById: { write: false } },
  },
});
