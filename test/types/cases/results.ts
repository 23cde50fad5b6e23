import type { Query } from '../../../src/query/types.ts';
import { type App, db, type List, lists, type Todo, todos, typeOf } from './app.ts';

declare const flag: boolean;
declare const declared: Query<App, 'todos'>;
type Id = { readonly id: string };

typeOf(await lists.get('a')).is<{
  readonly id: string;
  readonly name: string;
  readonly ownerId: string | null;
} | null>();
typeOf(await todos.find()).is<Todo[]>();
typeOf(await todos.first({ where: { done: true } })).is<Todo | null>();
typeOf(await todos.find({ select: ['due'] })).is<{ readonly id: string; readonly due: Date | null }[]>();
typeOf((await todos.first({ include: { list: true } }))!.list).is<List | null>();
typeOf((await todos.first({ include: { list: true } }))!.title).is<string>();
typeOf((await todos.first(declared))!.title).is<string | undefined>();

const nested = await lists.find({
  select: [],
  include: {
    owner: false,
    todos: { select: ['title'], include: { list: { select: [] }, $unsent: true } },
    $count: { todos: { where: { done: true } }, members: true },
  },
});
typeOf(nested).is<
  {
    readonly id: string;
    readonly todos: readonly {
      readonly id: string;
      readonly title: string;
      readonly list: Id | null;
      readonly $unsent: boolean;
    }[];
    readonly $count: { readonly todos: number; readonly members: number };
  }[]
>();

// An include that may be off may be missing.
typeOf((await todos.first({ include: { list: flag } }))!.list).is<List | null | undefined>();
typeOf((await lists.first({ include: { todos: flag && { limit: 1 } } }))!.todos).is<
  readonly Todo[] | undefined
>();

// Declared apart from the call, where true widens to boolean.
const queries = {
  lists: {
    where: { members: { $some: { userId: 'u1' } } },
    orderBy: { name: 'asc' },
    include: {
      todos: { where: { done: false }, orderBy: { due: 'asc' }, limit: 5 },
      $count: { todos: true },
    },
  },
};
const [list] = (await db.query(queries)).lists;
typeOf(list!.todos).is<readonly Todo[]>();
typeOf(list!.$count).is<{ readonly todos: number }>();
db.watch(queries, ({ data }) => typeOf(data.lists[0]!.$count.todos).is<number>());

// One-shot lists are the caller's own; live ones are frozen.
typeOf(await db.query({ late: { from: 'todos' } })).is<{ late: Todo[] }>();
db.watch({ todos: {} }, ({ data }) => typeOf(data).is<{ readonly todos: readonly Todo[] }>());
db.transact(async (tx) => typeOf(await tx.query({ todos: {} })).is<{ todos: Todo[] }>());

const figures = await db.query({
  todos: {
    aggregate: {
      rows: { $count: true },
      sum: { $sum: 'votes' },
      mean: { $avg: 'votes' },
      first: { $min: 'title' },
      days: { $distinct: 'due' },
    },
  },
  byStatus: { from: 'todos', groupBy: 'status', aggregate: { last: { $max: 'due' } } },
  users: { groupBy: ['address.city', 'email'] },
});
typeOf(figures.todos).is<{
  readonly rows: number;
  readonly sum: number;
  readonly mean: number | null;
  readonly first: string | null;
  readonly days: readonly Date[];
}>();
typeOf(figures.byStatus).is<{ readonly status: 'open' | 'shut'; readonly last: Date | null }[]>();
typeOf(figures.users).is<{ readonly 'address.city': string | null; readonly email: string }[]>();
