// Each query, with its answer as plain code. `witnesses` are rows that decide it and do not show in it.

const byId = (a, b) => (a.id < b.id ? -1 : 1);
const byRank = (a, b) => a.rank - b.rank || byId(a, b);
const all = (table) => [...table.values()].sort(byId);
const tasksOf = ({ tasks }, { id }) => all(tasks).filter(({ projectId }) => projectId === id);
const notesOf = ({ notes }, { id }) => all(notes).filter(({ taskId }) => taskId === id);

export const QUERIES = {
  top: {
    query: { from: 'tasks', orderBy: { points: 'desc' }, limit: 3, include: { notes: true } },
    answer: (tables) =>
      all(tables.tasks)
        .sort((a, b) => b.points - a.points || byId(a, b))
        .slice(0, 3)
        .map((task) => ({ ...task, notes: notesOf(tables, task) })),
  },
  page: {
    query: { from: 'tasks', orderBy: { rank: 'asc' }, offset: 2, limit: 3 },
    answer: ({ tasks }) => all(tasks).sort(byRank).slice(2, 5),
  },
  urgent: {
    query: { from: 'tasks', where: { rank: { $lt: 4 } }, include: { project: true } },
    answer: ({ tasks, projects }) =>
      all(tasks)
        .filter(({ rank }) => rank < 4)
        .map((task) => ({ ...task, project: projects.get(task.projectId) ?? null })),
  },
  board: {
    query: {
      from: 'projects',
      include: { tasks: { orderBy: { rank: 'asc' }, limit: 2 }, $count: { tasks: true } },
    },
    answer: (tables) =>
      all(tables.projects).map((project) => {
        const tasks = tasksOf(tables, project).sort(byRank);
        return { ...project, tasks: tasks.slice(0, 2), $count: { tasks: tasks.length } };
      }),
  },
  bare: {
    query: { from: 'tasks', where: { notes: { $none: {} } }, orderBy: { rank: 'asc' }, limit: 4 },
    answer: (tables) =>
      all(tables.tasks)
        .filter((task) => notesOf(tables, task).length === 0)
        .sort(byRank)
        .slice(0, 4),
  },
  idle: {
    query: { from: 'projects', where: { tasks: { $none: { rank: { $lt: 3 } } } } },
    answer: (tables) =>
      all(tables.projects).filter((project) => tasksOf(tables, project).every(({ rank }) => rank >= 3)),
  },
  discussed: {
    query: { from: 'tasks', where: { notes: { $some: {} }, owner: null } },
    answer: (tables) => all(tables.tasks).filter((task) => !task.owner && notesOf(tables, task).length > 0),
    witnesses: (tables, answer) => answer.flatMap((task) => notesOf(tables, task)),
  },
};

/** The tasks and notes of a result, at any level, without what they include. */
export function rowsIn(result) {
  return result.flatMap(({ tasks = [], notes = [], project: _, ...row }) => [
    ...('teamId' in row ? [] : [['taskId' in row ? 'notes' : 'tasks', row]]),
    ...rowsIn([...tasks, ...notes]),
  ]);
}
