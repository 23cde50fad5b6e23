import { belongsTo, collection, defineMutators, defineSchema, hasMany, manyToMany, s } from '../src/index.ts';
import { defineRules } from '../src/server/index.ts';

/** The shared lists app that most tests use. */
export const schema = defineSchema({
  version: 1,
  collections: {
    lists: collection({ name: s.string() }),
    members: collection({ listId: s.string(), userId: s.string() }, { unique: [['listId', 'userId']] }),
    todos: collection(
      {
        listId: s.string(),
        title: s.string(),
        done: s.boolean().default(false),
        due: s.date().optional(),
        votes: s.integer().default(0),
      },
      { indexes: [['listId', 'due']] },
    ),
    tags: collection({ name: s.string() }),
    todoTags: collection({ todoId: s.string(), tagId: s.string() }),
  },
  relations: {
    lists: {
      todos: hasMany('todos', 'listId', { onDelete: 'cascade' }),
      members: hasMany('members', 'listId'),
    },
    members: { list: belongsTo('lists', 'listId') },
    todos: {
      list: belongsTo('lists', 'listId'),
      tags: manyToMany('tags', { through: 'todoTags', from: 'todoId', to: 'tagId' }),
    },
  },
});

const everyone = { read: true, write: true };
export const openRules = defineRules(schema, {
  lists: everyone,
  members: everyone,
  todos: everyone,
  tags: everyone,
  todoTags: everyone,
});

const member = (user) => ({ members: { $some: { userId: user.id } } });
const inOwnList = ({ user }) => user !== null && { list: member(user) };
export const memberRules = defineRules(schema, {
  lists: { read: ({ user }) => user !== null && member(user) },
  members: { read: inOwnList, insert: inOwnList },
  todos: { read: inOwnList, write: inOwnList },
});

export const mutators = defineMutators(schema, {
  async claim(tx, { id }: { id: string }) {
    const todo = await tx.collection('todos').get(id);
    if (!todo || todo.done) throw new Error('Already taken');
    await tx.collection('todos').update(id, { done: true });
  },
});

/** `home` belongs to u1 and u2, `work` to u2 alone. Each has one todo. */
export async function seedLists(db) {
  await db.collection('lists').insertMany([
    { id: 'home', name: 'Home' },
    { id: 'work', name: 'Work' },
  ]);
  await db.collection('members').insertMany([
    { id: 'home-u1', listId: 'home', userId: 'u1' },
    { id: 'home-u2', listId: 'home', userId: 'u2' },
    { id: 'work-u2', listId: 'work', userId: 'u2' },
  ]);
  await db.collection('todos').insertMany([
    { id: 'milk', listId: 'home', title: 'Milk' },
    { id: 'report', listId: 'work', title: 'Secret report' },
  ]);
}
