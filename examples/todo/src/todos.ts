import { useState } from 'react';
import type { Row } from 'tidewater';
import { useQuery } from 'tidewater/react';
import { db } from './db.ts';
import type { schema } from './schema.ts';

export type Todo = Row<typeof schema, 'todos'> & { readonly $unsent: boolean };

const WHERE = { all: {}, active: { done: false }, completed: { done: true } };
export type Filter = keyof typeof WHERE;

/** The live list. Ids are ordered by time, so with no `orderBy` the oldest comes first. */
export function useTodos(filter: Filter) {
  const { data, complete, error } = useQuery(db, {
    todos: { where: WHERE[filter], include: { $unsent: true } },
    active: { from: 'todos', where: WHERE.active, aggregate: { count: { $count: true } } },
    completed: { from: 'todos', where: WHERE.completed, aggregate: { count: { $count: true } } },
  });
  return { todos: data.todos, active: data.active.count, completed: data.completed.count, complete, error };
}

/** The writes. Each shows at once; `error` is set if the device could not save the last one. */
export function useActions() {
  const [error, setError] = useState<Error | null>(null);
  const save = (write: Promise<unknown>) => void write.then(() => setError(null), setError);
  const todos = db.collection('todos');
  return {
    error,
    add(text: string) {
      if (text.trim()) save(todos.insert({ title: text.trim() }));
    },
    rename(todo: Todo, text: string) {
      if (text.trim() && text.trim() !== todo.title) save(todos.update(todo.id, { title: text.trim() }));
    },
    toggle: (todo: Todo) => save(todos.update(todo.id, { done: !todo.done })),
    remove: (todo: Todo) => save(todos.delete(todo.id)),
    clearCompleted: () => save(todos.deleteMany(WHERE.completed)),
  };
}

export type Actions = ReturnType<typeof useActions>;
