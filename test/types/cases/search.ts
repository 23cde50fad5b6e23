import { createDatabase, memoryStorage } from '../../../src/index.ts';
import { createSearch } from '../../../src/search/index.ts';
import { type List, schema, type Todo, typeOf } from './app.ts';

const db = createDatabase({ name: 'app', schema, storage: memoryStorage() });
const index = createSearch(db, 'todos', { fields: { title: 3, status: 1 } });

createSearch(db, 'users', { fields: ['aliases', 'address.city', 'extra.notes'] });
typeOf(await index.find('milk')).is<Todo[]>();
typeOf(await index.find('milk', { select: [], include: { list: true } })).is<
  { readonly id: string; readonly list: List | null }[]
>();
index.watch('milk', { where: { done: false } }, ({ data }) => typeOf(data).is<readonly Todo[]>());
// @ts-expect-error an unknown collection
createSearch(db, 'tods', { fields: ['title'] });
// @ts-expect-error a number is not text
createSearch(db, 'todos', { fields: ['votes'] });
// @ts-expect-error an unknown field beside a known one
createSearch(db, 'todos', { fields: { title: 1, titel: 1 } });
// @ts-expect-error the order is by rank
index.find('milk', { limit: 1, orderBy: { due: 'asc' } });
// @ts-expect-error an unknown field in a where
index.find('milk', { where: { done: true, titel: 'a' } });
