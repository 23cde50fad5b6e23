import { collection, defineSchema, memoryStorage } from '../../src/index.ts';
import { customRemote } from '../../src/remotes/custom.ts';
import { openDatabase } from '../setup.ts';
import { manualClock, quiet } from '../sync/rig.ts';
import { pause, settle, todo, todoFields } from './conformance-rig.ts';
import { memoryBackend } from './memory-backend.ts';

export const todosOnly = (options = {}, fields = {}, more = {}) =>
  defineSchema({
    version: 1,
    collections: { todos: collection({ ...todoFields, ...fields }, options) },
    ...more,
  });

/** A backend in memory and its devices, on a manual clock. `around` may be replaced, to get between them. */
export function directRig({ keepsMarks = true, keepsDeleted = true, seed } = {}) {
  const clock = manualClock(seed);
  const backend = memoryBackend({ keepsMarks, keepsDeleted, now: () => clock.now });
  const self = {
    clock,
    backend,
    calls: [],
    around: (_call, run) => run(),
    stored: (id) => backend.get('todos', id)?.data,
    put: ({ id, ...fields }) => backend.put('todos', id, fields),
    device({ sync = {}, label, ...options } = {}) {
      const through = (name) => (request, context) => {
        const call = { name, label, context, token: context.token, at: clock.now, ...request };
        self.calls.push(call);
        return self.around(call, () => backend.options[name](request));
      };
      const remote = customRemote({ keepsMarks, pull: through('pull'), push: through('push'), ...sync });
      const db = openDatabase({
        schema: todosOnly(),
        mutators: undefined,
        runtime: clock.runtime(),
        remote,
        ...options,
      });
      return Object.assign(db, { rows: db.collection('todos') });
    },
    /** From the first call that `picks` takes, all fail, until `mend`. With `arrives`, that one reaches the backend. */
    breakAt(picks, { arrives = false } = {}) {
      let isBroken = false;
      self.around = async (call, run) => {
        if (!isBroken && !picks(call)) return run();
        if (!isBroken && arrives) await run();
        isBroken = true;
        throw new Error('cut');
      };
    },
    mend() {
      self.around = (_call, run) => run();
    },
  };
  return self;
}

/** As many rows as one push takes, so that the writes after them go in the next, with a pull between. */
export const fullPush = (prefix = 't') => Array.from({ length: 100 }, (_, i) => todo(`${prefix}${i}`));

export const isPush = ({ name }) => name === 'push';

/** With a device, `db`, that holds `milk`. `restart` closes it once it has done what it can, and opens it again, paused. */
export async function rigWithMilk(keepsMarks, { storage = memoryStorage(), ...options } = {}) {
  const net = directRig({ keepsMarks });
  net.put(todo('milk'));
  net.db = net.device({ storage, ...options });
  await settle(net.db);
  net.restart = async ({ mends = true, ...changed } = {}) => {
    await quiet(40);
    await net.db.close();
    if (mends) net.mend();
    net.db = net.device({ storage, ...options, ...changed });
    pause(net.db);
  };
  return net;
}
