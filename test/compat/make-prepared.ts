// Makes the fixture of a prepared migration with the present code: npx tsx test/compat/make-prepared.ts <name>
// Run it when a release changes that format. Never make a folder again: it stands for data that users have.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as tidewater from '../../src/index.ts';
import { createServer } from '../../src/server/index.ts';
import { buildPackage } from '../cli/build.ts';
import { schemaAt } from './prepared-app.ts';
import { newFolder } from './server.ts';

const dataDir = newFolder('prepared');

async function withOldServer(use) {
  const server = await createServer({ schema: schemaAt(1, tidewater), dataDir, log: { level: 'silent' } });
  await use(server.db.collection('todos'));
  await server.close();
}

await withOldServer((todos) =>
  todos.insertMany(['kept', 'edited', 'deleted'].map((id) => ({ id, text: id }))),
);

const { bin, remove } = await buildPackage();
const config = join(dirname(bin), 'tidewater.config.ts');
writeFileSync(
  config,
  `import * as tidewater from 'tidewater';
  import { schemaAt } from ${JSON.stringify(fileURLToPath(new URL('./prepared-app.ts', import.meta.url)))};
  export default { schema: schemaAt(2, tidewater), dataDir: ${JSON.stringify(dataDir)} };`,
);
execFileSync(process.execPath, [bin, 'migrate', '--prepare', '--config', config]);
remove();

await withOldServer(async (todos) => {
  await todos.update('edited', { text: 'edited since' });
  await todos.delete('deleted');
  await todos.insert({ id: 'added', text: 'added since' });
});
