const COLLECTIONS = 40;
const name = (i: number) => `c${(i + COLLECTIONS) % COLLECTIONS}`;
const each = (make: (i: number) => string) =>
  Array.from({ length: COLLECTIONS }, (_, i) => make(i)).join('\n');

// Each collection has names of its own, or the compiler would do the work once for them all.
const fields = (i: number) => `${name(i)}: collection({
  title${i}: s.string(), body: s.string().optional(), rank: s.integer().default(0), done: s.boolean(),
  due: s.date().optional(), state: s.enum(['new${i}', 'old']), labels: s.array(s.string()), extra: s.json(),
  place: s.object({ city${i}: s.string(), zip: s.string().optional() }),
  parentId: s.string(), ownerId: s.string(), groupId: s.string(),
}, { timestamps: true, unique: ['title${i}'], indexes: [['parentId', 'due']] }),`;

const relations = (i: number) => `${name(i)}: {
  parent: belongsTo('${name(i - 1)}', 'parentId'),
  owner: belongsTo('${name(i + 7)}', 'ownerId'),
  group: belongsTo('${name(i + 13)}', 'groupId'),
  children: hasMany('${name(i + 1)}', 'parentId'),
  peers: manyToMany('${name(i + 8)}', { through: '${name(i + 1)}', from: 'parentId', to: 'ownerId' }),
},`;

const uses = (i: number) => `db.watch({
  ${name(i)}: {
    where: {
      $or: [{ state: 'new${i}' }, { rank: { $gt: 1 } }],
      'parent.owner.done': true,
      children: { $some: { labels: { $contains: 'a' } } },
    },
    orderBy: [{ due: 'asc' }, { 'parent.rank': 'desc' }],
    include: {
      owner: true,
      children: { where: { done: false }, limit: 5, include: { peers: { select: ['body'] } } },
      $count: { children: true },
    },
  },
  totals: { from: '${name(i)}', groupBy: 'state', aggregate: { sum: { $sum: 'rank' } } },
}, ({ data }) => {
  const row = data.${name(i)}[0]!;
  console.log(row.children[0]?.peers[0]?.body?.length, row.owner?.rank, row.$count.children + data.totals[0]!.sum);
});
db.collection('${name(i)}').update('id', { title${i}: 'a' });`;

/** The source of an app with 40 collections of 15 fields and 5 relations, that watches and writes `used` of them. */
export function largeApp(used: number): string {
  return `
import type { DatabaseCore } from '../../../src/database/types.ts';
import { collection } from '../../../src/schema/declaration.ts';
import { belongsTo, hasMany, manyToMany } from '../../../src/mutation/relations.ts';
import { defineSchema } from '../../../src/schema/define.ts';
import { s } from '../../../src/schema/field.ts';
const schema = defineSchema({ version: 1, collections: {${each(fields)}}, relations: {${each(relations)}} });
export declare const db: DatabaseCore<typeof schema>;
${each((i) => (i < used ? uses(i) : ''))}`;
}
