import { WINDOW } from '../rows.js';

function frozen({ id, projectId, status, priority, createdAt, title }, patch) {
  return Object.freeze(Object.assign({ id, projectId, status, priority, createdAt, title }, patch));
}

/** A floor: frozen rows in a Map, and a window for each project. It checks and stores nothing, and follows only edits of a title. */
export function createIssues() {
  const rows = new Map();
  const projects = new Map();
  return {
    insert(given) {
      for (const row of given.map((each) => frozen(each))) {
        rows.set(row.id, row);
        if (!projects.has(row.projectId)) projects.set(row.projectId, { window: [], listener: undefined });
        projects.get(row.projectId).window.push(row);
      }
    },
    edit({ id }, patch) {
      const before = rows.get(id);
      const after = frozen(before, patch);
      rows.set(id, after);
      const { window, listener } = projects.get(after.projectId);
      window[window.indexOf(before)] = after;
      listener(Object.freeze(window.slice()));
    },
    watch(projectId, listener) {
      const project = projects.get(projectId);
      project.window = project.window.sort((a, b) => b.createdAt - a.createdAt).slice(0, WINDOW);
      project.listener = listener;
      listener(Object.freeze(project.window.slice()));
    },
  };
}
