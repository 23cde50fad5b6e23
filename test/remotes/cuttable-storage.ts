import { memoryStorage } from '../../src/index.ts';

/** A storage for one database. `afterCut` gives another with what a power cut would leave: all up to the last durable commit. */
export function cuttableStorage() {
  const inner = memoryStorage();
  const batches = [];
  return {
    async open(name, onChange) {
      const handle = await inner.open(name, onChange);
      const commit = async (batch) => {
        const isStored = await handle.commit(batch);
        if (isStored) batches.push(batch);
        return isStored;
      };
      return { ...handle, commit };
    },
    async afterCut() {
      const kept = batches.slice(0, batches.findLastIndex(({ durable }) => durable) + 1);
      const left = cuttableStorage();
      const handle = await left.open('app', () => {});
      for (const batch of kept) await handle.commit(batch);
      await handle.close();
      return left;
    },
  };
}
