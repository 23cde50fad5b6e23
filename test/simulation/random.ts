/** A seeded source of chance: a counter, scrambled. */
export class Random {
  #state;

  constructor(seed) {
    this.#state = scramble(seed + 1);
  }

  fraction() {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    return scramble(this.#state) / 2 ** 32;
  }

  /** From `low` through `high`. */
  between(low, high) {
    return low + Math.floor(this.fraction() * (high - low + 1));
  }

  chance(probability) {
    return this.fraction() < probability;
  }

  fill(bytes) {
    for (let i = 0; i < bytes.length; i++) bytes[i] = this.between(0, 255);
  }

  pick(items) {
    return items[this.between(0, items.length - 1)];
  }

  /** A key of `weights`, as often as its share of their sum. */
  weighted(weights) {
    let left = this.fraction() * Object.values(weights).reduce((sum, weight) => sum + weight, 0);
    return Object.keys(weights).find((key) => {
      left -= weights[key];
      return left < 0;
    });
  }
}

function scramble(value) {
  const once = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return (twice ^ (twice >>> 16)) >>> 0;
}

/** The first `usual` seeds. SEED=7 replays one. SEEDS=5000 runs that many, from SEED if it is given. */
export function seeds(usual) {
  const { SEED, SEEDS = SEED ? 1 : usual } = process.env;
  return Array.from({ length: Number(SEEDS) }, (_, i) => Number(SEED ?? 1) + i);
}
