import { COLLECTIONS, filtered, readable, runWrite, tablesOf } from './model.ts';

export const USERS = ['ann', 'bob', 'cy'];
/** Every text that is written, and every id, is unique and has one of these forms. */
export const TEXTS = /~\d+~/g;
export const TEXTS_AND_IDS = /~\d+~|@[a-z]\d+/g;

/** The server's data after one commit, as the model has it. */
class State {
  version = 0;
  tables = tablesOf(() => new Map());
  outcomes = new Map();
  /** By account, how many of its stored writes lie behind. */
  reached = new Map();
  /** Idempotency keys that are used up, and edits that later ones may contest. */
  keys = [];
  edits = [];
  #views = new Map();

  next() {
    return Object.assign(new State(), this, {
      parent: this,
      version: this.version + 1,
      outcomes: new Map(this.outcomes),
      reached: new Map(this.reached),
    });
  }

  descendsFrom(other) {
    return this === other || Boolean(this.parent?.descendsFrom(other));
  }

  readable(user) {
    return this.#cached(`readable ${user}`, () => readable(this.tables, user));
  }

  /** For a device that syncs on demand, this is the most that it may hold. */
  synced(user, mode) {
    const all = this.readable(user);
    return mode === 'filter' ? this.#cached(`filter ${user}`, () => filtered(all)) : all;
  }

  /** Every value in a row that the user may read. */
  values(user) {
    return this.#cached(`values ${user}`, () => {
      const values = new Set();
      for (const name of COLLECTIONS)
        for (const row of this.readable(user)[name].values()) for (const field in row) values.add(row[field]);
      return values;
    });
  }

  #cached(key, make) {
    if (!this.#views.has(key)) this.#views.set(key, make());
    return this.#views.get(key);
  }
}

/** Follows the server commit by commit. It is told the order of the writes, and works out the rest. */
export class History {
  head = new State();
  /** Each state that was ever the head, in turn. A restore repeats an earlier one. */
  states = [this.head];
  restores = 0;
  byTag = new Map();
  /** Writes by their id, and by their stream and seq. */
  writes = new Map();
  #world;

  constructor(world) {
    this.#world = world;
  }

  restore(state) {
    this.restores++;
    this.#moveTo(state);
  }

  /** Each step has a write, the server's outcome, and the values that it said had lost a conflict. */
  commit(tag, steps) {
    const state = this.head.next();
    for (const step of steps) {
      if (step.write.account) this.#checkTurn(state, step.write);
      const outcome = this.#run(state, step);
      this.#world.note('model', `v${state.version}`, `${step.write.name} ${outcome}`);
      if (step.outcome && step.outcome !== outcome)
        this.#world.fail('outcome', `${step.write.name} came to ${step.outcome}, and should to ${outcome}`);
      state.outcomes.set(step.write, outcome);
    }
    this.byTag.set(tag, state);
    this.#moveTo(state);
  }

  #moveTo(state) {
    this.head = state;
    this.states.push(state);
  }

  #checkTurn(state, write) {
    const { account, place, name } = write;
    const reached = state.reached.get(account) ?? 0;
    if (state.outcomes.has(write)) this.#world.fail('exactly once', `${name} ran twice`);
    else if (place < reached) this.#world.fail('in order', `${name} ran after a later write`);
    // Only a write whose outcome the device has had, and that a restore then undid, may be passed over.
    const skipped = account.stored.slice(reached, place).find(({ verdict }) => !verdict);
    if (skipped) this.#world.fail('in order', `${name} ran before ${skipped.name}`);
    state.reached.set(account, place + 1);
  }

  #run(state, { write, lost = [] }) {
    const { account, mutator } = write;
    const key = write.key && `${account.user} ${write.key}`;
    if (state.keys.includes(key)) {
      this.#world.count('repeated keys on the server');
      return 'applied';
    }
    const ops = write.ops.map((op) => this.#withoutLosses(state, write, op, lost));
    const { outcome, tables } = runWrite(state.tables, account?.user, ops, mutator);
    if (outcome !== 'applied') return outcome;
    state.tables = tables;
    if (key) state.keys = [...state.keys, key];
    state.edits = [...state.edits, ...write.ops.map((op) => ({ op, account }))];
    return outcome;
  }

  /** Which of two concurrent edits is later is the server's call. It must say so, and may only if there was another. */
  #withoutLosses(state, write, op, lost) {
    const losses = lost.filter(({ id, field, value }) => id === op.id && op.set?.[field] === value);
    if (losses.length === 0) return op;
    const { account, base } = write;
    // After a restore the server cannot tell what a device had seen, so a wrong clock can lose to any edit.
    const isUnsure = account.hadWrongClock && account.held.some((held) => !state.descendsFrom(held));
    const set = { ...op.set };
    for (const { field } of losses) {
      const isRival = (edit) =>
        edit.op.id === op.id &&
        edit.account !== account &&
        field in (edit.op.set ?? edit.op.row ?? {}) &&
        (isUnsure || !base.edits.includes(edit));
      if (!state.edits.some(isRival)) this.#world.fail('outcome', `${write.name} lost ${field} to nobody`);
      this.#world.count('lost conflicts');
      delete set[field];
    }
    return { ...op, set };
  }
}
