/** A small seeded generator: a counter, scrambled. */
export function seeded(seed) {
  let counter = Math.imul(seed, 0x2545f491);
  const next = () => {
    counter = (counter + 0x9e3779b9) | 0;
    let bits = Math.imul(counter ^ (counter >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
  const int = (low, high) => low + Math.floor(next() * (high - low + 1));
  return {
    next,
    int,
    chance: (share) => next() < share,
    pick: (items) => items[int(0, items.length - 1)],
    /** Favours the first items, so that some parents get many children. */
    skewed: (items) => items[Math.floor(next() ** 3 * items.length)],
    list: (low, high, make) => Array.from({ length: int(low, high) }, (_, i) => make(i)),
  };
}
