import {
  belongsTo,
  collection,
  defineMutators,
  defineSchema,
  hasMany,
  increment,
  s,
} from '../../src/index.ts';
import { defineRules } from '../../src/server/index.ts';

const cascade = { onDelete: 'cascade' };

export const schema = defineSchema({
  version: 1,
  collections: {
    teams: collection({ name: s.string(), points: s.integer() }),
    members: collection(
      { teamId: s.string(), userId: s.string(), role: s.string() },
      { unique: [['teamId', 'userId']] },
    ),
    projects: collection({ teamId: s.string(), name: s.string(), budget: s.string().optional() }),
    tasks: collection(
      {
        projectId: s.string(),
        title: s.string(),
        rank: s.integer(),
        points: s.integer(),
        owner: s.string().optional(),
        secret: s.string().optional(),
      },
      { indexes: [['rank']] },
    ),
    notes: collection({ taskId: s.string(), text: s.string() }),
  },
  relations: {
    teams: { members: hasMany('members', 'teamId'), projects: hasMany('projects', 'teamId') },
    members: { team: belongsTo('teams', 'teamId') },
    projects: { team: belongsTo('teams', 'teamId'), tasks: hasMany('tasks', 'projectId', cascade) },
    tasks: { project: belongsTo('projects', 'projectId'), notes: hasMany('notes', 'taskId', cascade) },
    notes: { task: belongsTo('tasks', 'taskId') },
  },
});

const member = ({ user }) => ({ members: { $some: { userId: user.id } } });
const admin = ({ user }) => ({ members: { $some: { userId: user.id, role: 'admin' } } });
const ofTeam = (context) => ({ team: member(context) });
const ofProject = (context) => ({ project: ofTeam(context) });
const ofTask = (context) => ({ task: ofProject(context) });
const asAdmin = (context) => ({ team: admin(context) });

export const rules = defineRules(schema, {
  teams: { read: member, update: member },
  members: { read: ofTeam, write: asAdmin },
  projects: { read: ofTeam, write: ofTeam, fields: { budget: { read: asAdmin } } },
  tasks: {
    read: ofProject,
    write: ofProject,
    fields: {
      secret: { read: (context) => ({ $or: [{ owner: context.user.id }, { project: asAdmin(context) }] }) },
    },
  },
  notes: { read: ofTask, write: ofTask },
});

export const mutators = defineMutators(schema, {
  async claim(tx, { id, noteId, text }) {
    const task = await tx.collection('tasks').get(id);
    if (!task || task.owner !== null) throw new Error('It cannot be claimed');
    await tx.collection('tasks').update(id, { owner: tx.user.id, points: increment(1) });
    await tx.collection('notes').insert({ id: noteId, taskId: id, text });
  },
  async release(tx, { id }) {
    const task = await tx.collection('tasks').get(id);
    if (task?.owner !== tx.user.id) throw new Error('It is not yours');
    await tx.collection('tasks').update(id, { owner: null });
  },
});

/** The `collections` option of each kind of device. */
export const MODES = {
  everything: {},
  filter: {
    projects: { omit: ['budget'] },
    tasks: { where: { rank: { $lt: 6 } } },
    notes: { where: { task: { owner: { $isNull: true } } } },
  },
  demand: { tasks: 'on-demand', notes: 'on-demand' },
};

export const modeOf = ({ tasks }) => (!tasks ? 'everything' : tasks.onDemand ? 'demand' : 'filter');

/** Makes one of the model's operations through a database or a transaction. */
export function perform(db, { kind, collection: name, id, row, set, add = {} }, options) {
  const rows = db.collection(name);
  const rest = options ? [options] : [];
  if (kind === 'insert') return rows.insert(row, ...rest);
  if (kind === 'delete') return rows.delete(id, ...rest);
  const increments = Object.entries(add).map(([field, amount]) => [field, increment(amount)]);
  return rows.update(id, { ...set, ...Object.fromEntries(increments) }, ...rest);
}

export function submit(db, { ops, mutator, key }) {
  const options = key ? { idempotencyKey: key } : {};
  if (mutator) return db.mutate[mutator.name](mutator.args, options);
  if (ops.length === 1) return perform(db, ops[0], options);
  return db.transact(async (tx) => {
    for (const op of ops) await perform(tx, op);
  }, options);
}
