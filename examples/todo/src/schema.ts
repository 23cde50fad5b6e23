import { collection, defineSchema, s } from 'tidewater';

export const MAX_TITLE_LENGTH = 200;

export const schema = defineSchema({
  version: 1,
  collections: {
    todos: collection({
      title: s.string().min(1).max(MAX_TITLE_LENGTH),
      done: s.boolean().default(false),
    }),
  },
});
