import type { DatabaseCore } from '../../../src/database/types.ts';
import type { CheckedQueries, OrderBy, Queries, Query, Results } from '../../../src/query/types.ts';
import type { Schema } from '../../../src/schema/types.ts';
import { type App, db, lists, type Todo, todos, typeOf, users } from './app.ts';

declare const direction: 'asc' | 'desc';
declare const field: 'title' | 'votes';
declare const last: Todo | undefined;
declare const order: OrderBy<App, 'todos'>;
declare const declared: Query<App, 'todos'>;
declare const all: Queries<App>;

todos.find(undefined, { complete: true });
todos.find({ where: undefined, limit: 1, offset: 2, after: last, withDeleted: true });
todos.find({ orderBy: [{ due: direction }, { 'list.name': { locale: 'de', caseInsensitive: true } }] });
todos.find({ orderBy: { [field]: direction } });
todos.find({ orderBy: order });
users.find({ orderBy: [{ 'address.geo.lat': { direction: 'desc' } }, { 'extra.rank': 'asc' }] });
todos.find(declared);
todos.find({ ...declared, limit: 5 });
db.query({ lists: { include: { todos: declared } } });
db.query(all);
// @ts-expect-error an unknown option beside a known one
todos.find({ limit: 1, order: { due: 'asc' } });
// @ts-expect-error a query is an object
todos.find('a');
// @ts-expect-error a wrong limit
todos.find({ limit: '1' });
// @ts-expect-error after needs an id
todos.find({ after: { title: 'a' } });
// @ts-expect-error no direction
todos.find({ orderBy: { due: 'up' } });
// @ts-expect-error no direction, among the options
todos.find({ orderBy: [{ due: { direction: 'up' } }] });
// @ts-expect-error an order is no name
todos.find({ orderBy: 'due' });
// @ts-expect-error two fields in one term
todos.find({ orderBy: { due: 'asc', title: 'asc' } });
// @ts-expect-error no field in a term
todos.find({ orderBy: {} });
// @ts-expect-error an unknown field to order by
todos.find({ orderBy: [{ due: 'asc' }, { titel: 'asc' }] });
// @ts-expect-error an array has no order
todos.find({ orderBy: { watcherIds: 'asc' } });
// @ts-expect-error a relation has no order
todos.find({ orderBy: { list: 'asc' } });
// @ts-expect-error an order across a to-many relation
todos.find({ orderBy: { 'tags.name': 'asc' } });
// @ts-expect-error a locale for a number
todos.find({ orderBy: { votes: { direction: 'asc', locale: 'de' } } });
// @ts-expect-error an unknown field to select
todos.find({ select: ['title', 'titel'] });
// @ts-expect-error a relation to select
todos.find({ select: ['list'] });
// @ts-expect-error an unknown relation
todos.find({ include: { list: true, lits: true } });
// @ts-expect-error a wrong include
todos.find({ include: { list: 1 } });
// @ts-expect-error an unknown relation to count
lists.find({ include: { $count: { todos: true, tods: true } } });
// @ts-expect-error a count has no limit
lists.find({ include: { $count: { todos: { where: {}, limit: 1 } } } });
// @ts-expect-error an unknown option, deep down
lists.find({ include: { todos: { include: { tags: { limit: 1, limt: 1 } } } } });
// @ts-expect-error a wrong operand, deep down
lists.find({ include: { todos: { include: { tags: { where: { name: 1 } } } } } });
// @ts-expect-error from belongs to named queries
todos.find({ from: 'todos', limit: 1 });

// Named queries.
db.query({ late: { from: 'todos', where: { done: false } }, todos: { from: 'lists', where: { name: 'a' } } });
// @ts-expect-error an unknown collection beside a known one
db.query({ todos: {}, tods: {} });
// @ts-expect-error an unknown collection in from
db.query({ late: { from: 'tods' } });
// @ts-expect-error a field of another collection
db.watch({ late: { from: 'lists', where: { name: 'a', done: true } } }, () => {});
// @ts-expect-error an unknown collection to explain
db.explain({ todos: {}, tods: {} });
// @ts-expect-error an unknown collection by name
db.collection('tods');

// Aggregates.
// @ts-expect-error a sum of text
db.query({ todos: { aggregate: { n: { $sum: 'title' } } } });
// @ts-expect-error an unknown figure
db.query({ todos: { aggregate: { n: { $median: 'votes' } } } });
// @ts-expect-error two operators in one figure
db.query({ todos: { aggregate: { n: { $sum: 'votes', $avg: 'votes' } } } });
// @ts-expect-error a count of false
db.query({ todos: { aggregate: { n: { $count: false } } } });
// @ts-expect-error an aggregate has no limit
db.query({ todos: { aggregate: { n: { $count: true } }, limit: 1 } });
// @ts-expect-error groups of an array
db.query({ todos: { groupBy: 'watcherIds' } });
// @ts-expect-error groups across a relation
db.query({ todos: { groupBy: ['list.name'] } });
// @ts-expect-error a figure named as a group
db.query({ todos: { groupBy: 'done', aggregate: { done: { $count: true } } } });

// Declared apart from the call, where 'asc' widens to string.
const apart = { todos: { orderBy: [{ due: 'asc' }, { title: { direction: 'desc' } }] } };
const misspelt = { lists: { include: { todos: { orderBy: { dew: 'asc' } } } } };
const kept = { late: { from: 'todos', select: ['title'] }, lists: { limit: 1 } } satisfies Queries<App>;
db.query(apart);
typeOf((await db.query(kept)).late).is<{ readonly id: string; readonly title: string }[]>();
// @ts-expect-error an unknown field in a variable
db.query(misspelt);
// @ts-expect-error no direction, under an annotation
export const annotated: Query<App, 'todos'> = { orderBy: { due: 'up' } };

// Other queries for the same listener.
const watching = db.watch({ todos: { limit: 10, include: { list: true } } }, () => {});
watching.update({ todos: { limit: 20, where: { done: true }, include: { list: true, tags: true } } });
// @ts-expect-error the listener reads list
watching.update({ todos: { limit: 20 } });
// @ts-expect-error the listener reads todos
watching.update({ lists: {} });
// @ts-expect-error an unknown option
watching.update({ todos: { limt: 20, include: { list: true } } });

// A function that wraps watch, as a framework's hook does.
function useQuery<S extends Schema, const Q>(from: DatabaseCore<S, unknown>, queries: CheckedQueries<S, Q>) {
  let shown: Results<S, Q> | undefined;
  from.watch<Q>(queries, ({ data }) => {
    shown = data;
  });
  return shown;
}
declare const device: DatabaseCore<App, { ping(): void }> & { close(): void };
typeOf(useQuery(device, { todos: { orderBy: { due: 'asc' } } })!.todos).is<readonly Todo[]>();
// @ts-expect-error an unknown field through the wrapper
useQuery(device, { todos: { where: { done: true, titel: 'a' } } });
