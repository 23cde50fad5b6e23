import { programFile } from './programs.ts';

/** The path of that version of Node: the running one, or else the one installed in this folder. */
export function nodeOf(major: 22 | 24): string {
  return process.versions.node.startsWith(`${major}.`)
    ? process.execPath
    : programFile(`node-${major}`, 'bin/node');
}

/** The path of a Node that has `node:sqlite`. */
export const newerNode = () => (process.getBuiltinModule?.('node:sqlite') ? process.execPath : nodeOf(22));
