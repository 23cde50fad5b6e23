export { refuseRecord, stopCollection } from '../server/refusal.ts';
export type {
  Bus,
  BusConnection,
  Head,
  OutsideChanges,
  Projection,
  StoppedCollection,
  Store,
  StoreCommit,
  StoreConnection,
  StoreContext,
  StoreLog,
  StoreRecord,
  StoreTable,
  TableChange,
} from '../server/store.ts';
export { conformanceCases, type StoreConformanceCase } from './conformance/index.ts';
