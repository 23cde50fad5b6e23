import type { DatabaseCore } from '../../../src/database/types.ts';
import { increment } from '../../../src/mutation/input.ts';
import { belongsTo, hasMany, manyToMany } from '../../../src/mutation/relations.ts';
import { collection } from '../../../src/schema/declaration.ts';
import { defineSchema } from '../../../src/schema/define.ts';
import { s } from '../../../src/schema/field.ts';
import type { NoSchema, Row } from '../../../src/schema/types.ts';
import type { Value } from '../../../src/schema/value.ts';
import { db, typeOf, users } from './app.ts';

// An open collection checks what it declares, and takes the rest as json.
const events = db.collection('events');
const event = await events.insert({ kind: 'a', userId: 'b', anything: [1] });
typeOf(event.kind).is<string>();
typeOf(event.anything).is<Value | undefined>();
events.update('a', { clicks: increment(1) });
events.find({ where: { kind: 'a', 'at.x': { $gt: 1 }, user: { email: 'a' } }, orderBy: { at: 'asc' } });
typeOf((await events.first({ include: { user: true } }))!.user!.email).is<string>();
typeOf(await events.find({ select: ['kind', 'at'] })).is<
  { readonly id: string; readonly kind: string; readonly at: Value }[]
>();
// @ts-expect-error a declared field keeps its type
events.count({ kind: 1 });
// @ts-expect-error also across a relation
users.count({ 'event.kind': 1 });
// @ts-expect-error and in a patch
events.update('a', { kind: 1 });
// @ts-expect-error an unknown operator on an undeclared field
events.count({ at: { $gtt: 1 } });
// @ts-expect-error an unknown operator is no undeclared field
events.count({ $nor: [] });

// With no schema, any collection and field will do, but the language is still checked.
declare const loose: DatabaseCore<NoSchema>;
type Anything = Row<NoSchema, string>;
const notes = loose.collection('notes');
notes.insert({ text: 'a' });
notes.merge('a', { at: { x: 1 }, n: increment() });
typeOf(await notes.find({ where: { n: { $gt: 1 }, $or: [{ a: 'b' }] }, orderBy: { n: 'desc' } })).is<
  Anything[]
>();
typeOf(await loose.query({ a: { limit: 1 }, b: { from: 'a' } })).is<{ a: Anything[]; b: Anything[] }>();
typeOf((await loose.query({ a: { aggregate: { n: { $sum: 'n' } } } })).a.n).is<number>();
// @ts-expect-error an unknown option
notes.find({ limit: 1, limt: 1 });
// @ts-expect-error an unknown operator
notes.count({ n: { $gt: 1, $gtt: 1 } });
// @ts-expect-error no direction
notes.find({ orderBy: { n: 'up' } });
// @ts-expect-error there are no relations
notes.find({ include: { author: true } });

const base = {
  version: 1,
  collections: { a: collection({ bId: s.string() }), b: collection({ n: s.string() }) },
};
const b = belongsTo('b', 'bId');
const links = manyToMany('b', { through: 'ab', from: 'aId', to: 'bId' });
defineSchema({ ...base, relations: { a: { b }, b: { all: hasMany('a', 'bId') } } });
// @ts-expect-error a relation to an unknown collection
defineSchema({ ...base, relations: { a: { b: belongsTo('c', 'bId') } } });
// @ts-expect-error relations of an unknown collection
defineSchema({ ...base, relations: { a: { b }, c: { b } } });
// @ts-expect-error an unknown field of its own
defineSchema({ ...base, relations: { a: { b: belongsTo('b', 'bid') } } });
// @ts-expect-error an unknown field of the target
defineSchema({ ...base, relations: { b: { all: hasMany('a', 'n') } } });
// @ts-expect-error an unknown collection of links
defineSchema({ ...base, relations: { a: { links } } });
// @ts-expect-error an unknown field in a unique key
collection({ n: s.string() }, { unique: [['n', 'm']] });
