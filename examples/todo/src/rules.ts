import { defineRules } from 'tidewater/server';
import { schema } from './schema.ts';

// One list for everyone who can reach the server. With sign-in, a rule is a function of the user,
// such as `({ user }) => user !== null && { ownerId: user.id }`.
export const rules = defineRules(schema, {
  todos: { read: true, write: true },
});
