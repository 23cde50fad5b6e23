import type { DatabaseCore } from '../../../src/database/types.ts';
import { belongsTo, belongsToMany, hasMany, hasOne, manyToMany } from '../../../src/mutation/relations.ts';
import { collection } from '../../../src/schema/declaration.ts';
import { defineSchema } from '../../../src/schema/define.ts';
import { s } from '../../../src/schema/field.ts';
import type { Row } from '../../../src/schema/types.ts';

type Same<A, B> = (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? true : false;

/** `typeOf(value).is<T>()` compiles only if the value has exactly the type `T`. */
export declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...differs: Same<Actual, Expected> extends true ? [] : [actual: Actual]): void;
};

export const schema = defineSchema({
  version: 1,
  collections: {
    users: collection(
      {
        email: s.string(),
        aliases: s.array(s.string()).default([]),
        address: s
          .object({
            city: s.string(),
            zip: s.string().optional(),
            geo: s.object({ lat: s.number(), lon: s.number() }),
          })
          .optional(),
        prefs: s.json<{ theme?: 'dark' | 'light'; sizes: { font: number } }>().optional(),
        extra: s.json().optional(),
        number: s.serial(),
      },
      { unique: [{ fields: ['email'], caseInsensitive: true }, 'aliases', 'address.zip'], timestamps: true },
    ),
    profiles: collection({ userId: s.string(), photo: s.bytes() }),
    lists: collection({ name: s.string(), ownerId: s.string().optional() }),
    members: collection({ listId: s.string(), userId: s.string() }, { unique: [['listId', 'userId']] }),
    todos: collection(
      {
        listId: s.string(),
        title: s.string(),
        done: s.boolean().default(false),
        due: s.date().optional(),
        votes: s.integer().default(0),
        status: s.enum(['open', 'shut']).default('open'),
        watcherIds: s.array(s.string()).default([]),
      },
      { indexes: [['listId', 'due']] },
    ),
    tags: collection({ name: s.string() }, { softDelete: true }),
    todoTags: collection({ todoId: s.string(), tagId: s.string() }),
    events: collection({ kind: s.string(), userId: s.string() }, { open: true }),
  },
  relations: {
    users: { profile: hasOne('profiles', 'userId'), event: hasOne('events', 'userId') },
    lists: {
      todos: hasMany('todos', 'listId', { onDelete: 'cascade' }),
      members: hasMany('members', 'listId'),
      owner: belongsTo('users', 'ownerId'),
    },
    members: { list: belongsTo('lists', 'listId') },
    todos: {
      list: belongsTo('lists', 'listId'),
      tags: manyToMany('tags', { through: 'todoTags', from: 'todoId', to: 'tagId' }),
      watchers: belongsToMany('users', 'watcherIds'),
    },
    events: { user: belongsTo('users', 'userId') },
  },
});

export type App = typeof schema;
export type Todo = Row<App, 'todos'>;
export type List = Row<App, 'lists'>;

export declare const db: DatabaseCore<App>;
export const todos = db.collection('todos');
export const lists = db.collection('lists');
export const users = db.collection('users');
