import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** The path of a file in one of the programs that `scripts/install-programs.mjs` installs. */
export function programFile(program: string, file: string): string {
  const path = fileURLToPath(new URL(`./.programs/${program}/${file}`, import.meta.url));
  if (existsSync(path)) return path;
  throw new Error(`This test needs ${program}. Run "npm run install:programs".`);
}
