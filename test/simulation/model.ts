// What the app's data should be, worked out the plain way. It imports nothing, so it shares no mistake.

export const COLLECTIONS = ['teams', 'members', 'projects', 'tasks', 'notes'];
const CASCADES = { projects: ['tasks', 'projectId'], tasks: ['notes', 'taskId'] };

export const tablesOf = (rowsOf) => Object.fromEntries(COLLECTIONS.map((name) => [name, rowsOf(name)]));
export const copyOf = (tables) => tablesOf((name) => new Map(tables[name]));

function teamOf(tables, collection, row) {
  if (!row || collection === 'teams') return row?.id;
  if (collection === 'notes') return teamOf(tables, 'tasks', tables.tasks.get(row.taskId));
  if (collection === 'tasks') return teamOf(tables, 'projects', tables.projects.get(row.projectId));
  return row.teamId;
}

function roleOver(tables, user, collection, row) {
  const team = teamOf(tables, collection, row);
  for (const { teamId, userId, role } of tables.members.values())
    if (teamId === team && userId === user) return role;
  return undefined;
}

/** The rows that a user may read, with hidden fields as null. */
export function readable(tables, user) {
  return tablesOf((name) => {
    const rows = new Map();
    for (const row of tables[name].values()) {
      const role = roleOver(tables, user, name, row);
      if (!role) continue;
      if (role !== 'admin' && name === 'projects') rows.set(row.id, { ...row, budget: null });
      else if (role !== 'admin' && name === 'tasks' && row.owner !== user)
        rows.set(row.id, { ...row, secret: null });
      else rows.set(row.id, row);
    }
    return rows;
  });
}

export const withoutBudgets = (tables) => ({
  ...tables,
  projects: new Map([...tables.projects].map(([id, row]) => [id, { ...row, budget: null }])),
});

/** Of the readable rows, those that the filter asks for. */
export function filtered(tables) {
  return {
    ...withoutBudgets(tables),
    tasks: new Map([...tables.tasks].filter(([, { rank }]) => rank < 6)),
    notes: new Map([...tables.notes].filter(([, { taskId }]) => tables.tasks.get(taskId).owner === null)),
  };
}

function edited(row, { set, add = {} }) {
  const next = { ...row, ...set };
  for (const field in add) next[field] += add[field];
  return next;
}

/** Shows an unsettled operation on top of a device's rows. */
export function predict(tables, op) {
  const rows = tables[op.collection];
  if (op.kind === 'insert') rows.set(op.id, op.row);
  else if (op.kind === 'delete') rows.delete(op.id);
  else if (rows.has(op.id)) rows.set(op.id, edited(rows.get(op.id), op));
}

function remove(tables, collection, id) {
  tables[collection].delete(id);
  const [children, key] = CASCADES[collection] ?? [];
  for (const child of tables[children]?.values() ?? [])
    if (child[key] === id) remove(tables, children, child.id);
}

/** Gives the code of the refusal, if there is one. With no user, no rule applies. */
function runOp(tables, user, op) {
  const { kind, collection, id } = op;
  const role = (row) => (user ? roleOver(tables, user, collection, row) : 'admin');
  const mayWrite = (row) => (collection === 'members' ? role(row) === 'admin' : role(row) !== undefined);
  const stored = tables[collection].get(id);
  const before = stored && role(stored) ? stored : undefined;
  if (kind !== 'insert' && !before) return kind === 'delete' ? undefined : 'not_found';
  const after = kind === 'insert' ? op.row : kind === 'update' ? edited(before, op) : undefined;
  if (!(kind === 'insert' ? [after] : [before, after ?? before]).every(mayWrite)) return 'forbidden';
  if (kind === 'insert') {
    const clashes = ({ teamId, userId }) => teamId === after.teamId && userId === after.userId;
    if (stored || (collection === 'members' && [...tables.members.values()].some(clashes)))
      return 'unique_violation';
  }
  if (after) tables[collection].set(id, after);
  else remove(tables, collection, id);
  return undefined;
}

/** Gives the tables after a write, or the code with which it is rejected. */
export function runWrite(before, user, ops, mutator) {
  if (mutator) {
    const task = before.tasks.get(mutator.args.id);
    const owner = mutator.name === 'claim' ? null : user;
    if (!task || !roleOver(before, user, 'tasks', task) || task.owner !== owner)
      return { outcome: 'mutator_failed', tables: before };
  }
  const tables = copyOf(before);
  for (const op of ops) {
    const refusal = runOp(tables, user, op);
    if (refusal) return { outcome: refusal, tables: before };
  }
  return { outcome: 'applied', tables };
}

/** Whether two pieces of plain data are the same, whatever the order of their keys. */
export function same(a, b) {
  if (a === b) return true;
  if (typeof a !== 'object' || typeof b !== 'object' || !a || !b) return false;
  const keys = Object.keys(a);
  return keys.length === Object.keys(b).length && keys.every((key) => same(a[key], b[key]));
}

/** Describes the first difference between a list of rows and a table, if there is one. */
export function difference(rows, table, mayLack = () => false) {
  for (const row of rows) {
    if (!same(row, table.get(row.id)))
      return `has ${JSON.stringify(row)} for ${JSON.stringify(table.get(row.id))}`;
  }
  if (rows.length === table.size) return undefined;
  const ids = new Set(rows.map(({ id }) => id));
  const missing = [...table.values()].find((row) => !ids.has(row.id) && !mayLack(row));
  return missing && `lacks ${JSON.stringify(missing)}`;
}
