import { expect, test } from 'vitest';
import * as tidewater from '../../src/index.ts';
import { createServer } from '../../src/server/index.ts';
import { temporaryDir } from '../setup.ts';
import { closing } from './closing.ts';
import { schemaAt } from './prepared-app.ts';
import { copyOf, releases } from './server.ts';

test.each(releases('prepared'))(
  'the migration that release %s prepared is used, with all that has changed since',
  async (release) => {
    const dataDir = copyOf(release, 'prepared', temporaryDir());
    const converted = [];
    const start = async (version) => {
      const schema = schemaAt(version, tidewater);
      const onUpgrade = (progress) => converted.push(progress);
      return closing(await createServer({ schema, dataDir, onUpgrade, log: { level: 'silent' } }));
    };
    const old = await start(1);
    await old.db.collection('todos').insert({ id: 'today', text: 'added today' });
    await old.close();

    const todos = (await start(2)).db.collection('todos');
    expect(await todos.find({ orderBy: { title: 'asc' } })).toEqual([
      { id: 'added', title: 'added since' },
      { id: 'today', title: 'added today' },
      { id: 'edited', title: 'edited since' },
      { id: 'kept', title: 'kept' },
    ]);
    expect(converted).toEqual([]);
  },
);
