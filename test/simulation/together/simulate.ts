import { readDocument } from '../../../src/documents/server/index.ts';
import { readHistory } from '../../../src/history/index.ts';
import { resolveConfig } from '../../../src/server/config/config.ts';
import { startCapabilities } from '../../../src/server/http/capabilities.ts';
import { Hub } from '../../../src/server/hub/hub.ts';
import { DISK_FAULTS } from '../../../src/testing/world/disk.ts';
import { Network } from '../../../src/testing/world/network.ts';
import { Violation, World } from '../../../src/testing/world/world.ts';
import { serverOptions } from '../../together/app.ts';
import { Process } from '../process.ts';
import { ServerFile } from '../server-file.ts';
import { CARDS, Member } from './member.ts';

const STEPS = 150;
const WRITERS = ['ann', 'bob', 'cy'];
const READERS = [...WRITERS, 'vic'];

class Server {
  hub;
  onCrash = () => {};

  constructor(world) {
    this.world = world;
    this.file = new ServerFile(world, 'server', { crash: () => this.crash(), committed() {} });
  }

  async start() {
    this.file.armed = undefined;
    this.process = new Process(this.world);
    const options = {
      ...serverOptions(),
      authenticate: (id) => ({ id }),
      log: { level: 'silent' },
      runtime: this.process.runtime,
    };
    const hub = await Hub.open(resolveConfig(options), this.file.filesFor(this.process));
    await startCapabilities(hub, '');
    this.hub = hub;
  }

  crash() {
    if (!this.hub) return;
    this.process.alive = false;
    this.hub = undefined;
    this.onCrash();
    this.world.after(this.world.random.between(1, 1200), () => this.start());
  }
}

/** Four users type in one document, and edit, move, delete and undo rows, through faults. Gives how often each thing happened. */
export async function simulateTogether(seed, { trace } = {}) {
  const world = new World(seed, trace);
  const server = new Server(world);
  const network = new Network(world, [server]);
  const simulation = { world, network, typed: new Map(), erased: new Set(), titles: 0 };
  const members = READERS.map((name) => new Member(simulation, name));
  try {
    await server.start();
    const setUp = server.hub.db.transact(async (tx) => {
      await tx.collection('teams').insert({ id: 'core', readers: READERS, writers: WRITERS });
      await tx.collection('issues').insertMany(['doc', ...CARDS].map((id) => ({ id })));
    });
    await world.finish('the set-up', setUp);
    for (const member of members) member.open();
    await world.run(1000);
    for (let step = 0; step < STEPS; step++) {
      const member = world.random.pick(members);
      if (world.random.chance(0.12)) strike(world, server, member);
      else member.act();
      await world.run(world.random.pick([0, 5, 40, 150, world.random.chance(0.2) ? 2500 : 300]));
    }

    server.file.armed = undefined;
    for (const member of members) member.disk.heal();
    await world.run(8000);
    await world.finish(
      'the last grant',
      server.hub.db.collection('teams').update('core', { readers: READERS }),
    );
    // A query that met a failing disk stays failed until the app asks again.
    for (const member of members) if (member.app.open.state.error?.code.startsWith('storage')) member.crash();
    await world.run(30_000);
    await world.finish('the checks', check(simulation, server.hub.db, members));
    return world.counts;
  } catch (error) {
    throw Object.assign(error, { message: `Seed ${seed} failed. ${error.message}` });
  } finally {
    for (const member of members) member.crash();
    server.process.alive = false;
    server.file.close();
  }
}

function strike(world, server, member) {
  const { random } = world;
  const faults = {
    crash: () => member.crash(),
    disk() {
      member.disk.armed = { kind: random.pick(DISK_FAULTS), steps: random.between(0, 3) };
    },
    server: () => server.file.arm(),
    partition() {
      member.partitionedUntil = world.now + random.between(200, 6000);
      for (const { up, down } of member.connections) up.swallows = down.swallows = true;
    },
    'lost answers'() {
      for (const { down } of member.connections) down.swallows = true;
    },
    'change of access'() {
      const some = (names) => names.filter((name) => name !== member.name || random.chance(0.5));
      server.hub?.db.collection('teams').update('core', { readers: some(READERS), writers: some(WRITERS) })
        .confirmed;
    },
  };
  const kind = random.pick(Object.keys(faults));
  world.fault(member.name, kind);
  faults[kind]();
}

function demand(isTrue, name, details) {
  if (!isTrue) throw new Violation(name, details);
}

async function check({ world, typed, erased }, db, members) {
  const text = (await readDocument(db, 'issues', 'doc', 'description')).getText('body').toString();
  const rows = await db.collection('issues').find({ orderBy: { position: 'asc' } });
  const plain = (some) =>
    JSON.stringify(some.map(({ salary: _, notes: __, 'notes#rest': ___, ...row }) => row));
  const refused = {};
  for (const { name, app } of members) {
    demand(
      app.text.toString() === text,
      'documents converge',
      `${name} has "${app.text}", and the server "${text}"`,
    );
    demand(
      plain(app.rows) === plain(rows),
      'rows converge',
      `${name} has ${plain(app.rows)}, and the server ${plain(rows)}`,
    );
    demand(app.db.sync.status.pending === 0, 'progress', `${name} still has unsent writes`);
    refused[name] = (await app.documents.rejected()).map((each) => each.text).join('');
  }
  demand(rows.find(({ id }) => id === 'doc').description === text, 'excerpt', 'it is not the text');
  demand(new Set(text).size === text.length, 'exactly once', `a key is twice in "${text}"`);
  for (const [key, { by, isSaved }] of typed) {
    demand(by !== 'vic' || !text.includes(key), 'rules', `a reader's ${key} is in the text`);
    demand(
      !isSaved || erased.has(key) || (text + refused[by]).includes(key),
      'saved means saved',
      `${by}'s ${key} is lost`,
    );
    world.count(
      text.includes(key)
        ? 'keys applied'
        : refused[by].includes(key)
          ? `keys refused to a ${by === 'vic' ? 'reader' : 'writer'}`
          : 'keys gone',
    );
  }
  if ((await db.collection('issues#description').find()).some(({ id }) => id < '0'))
    world.count('compactions');
  demand(
    new Set(rows.map(({ status, position }) => status + position)).size === rows.length,
    'order',
    'two rows share a position',
  );

  const votes = {};
  for (const id of ['doc', ...CARDS])
    for (const { type, userId, changes } of (
      await readHistory(db, 'issues', id, { limit: 1000 })
    ).reverse()) {
      const isOwn = (title) => title.startsWith(`${userId} `);
      // A plain edit and a redo set the user's own title. Anything else is an undo, which may replace only their own.
      if (type === 'update' && changes.title && !isOwn(changes.title.to))
        demand(isOwn(changes.title.from), 'undo', `${userId} replaced "${changes.title.from}" in ${id}`);
      if (type !== 'update' || !changes.votes) continue;
      votes[userId] = (votes[userId] ?? 0) + changes.votes.to - changes.votes.from;
      demand(votes[userId] >= 0, 'undo', `${userId} took back more votes than they gave`);
    }
}
