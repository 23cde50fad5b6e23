import { extensionOf } from '../client/extension.ts';
import type { LiveValue } from '../client/live-value.ts';
import type { Database } from '../client/types.ts';
import { requireFunction } from '../database/reads.ts';
import { defer } from '../runtime.ts';
import { validateId } from '../schema/row.ts';
import type { NoSchema, Schema } from '../schema/types.ts';
import { entryOf } from '../schema/value.ts';
import { updatesOf } from './field.ts';
import { Refusals } from './refusals.ts';
import { type DocumentHost, queryFor, SharedDocument } from './shared-document.ts';
import type { DocumentState, Documents, LiveDocument, OpenDocument } from './types.ts';
import { checkYjs } from './updates.ts';

const DOCUMENTS = Symbol.for('tidewater.documents');

/**
 * The documents of a database on a device. Each call for one database gives the same object.
 * @example
 * ```ts
 * import { createDocuments } from 'tidewater/documents';
 * const open = createDocuments(tracker).open('issues', id, 'description');
 * await open.ready;
 * open.doc.getText('body').insert(0, 'Only on trains.');
 * ```
 */
export function createDocuments<S extends Schema, M>(db: Database<S, M>): Documents<S> {
  const { host, requireDevice } = extensionOf(db);
  const device = requireDevice();
  checkYjs();
  return device.keep(DOCUMENTS, (): Documents => {
    const { sync } = db as unknown as Database<NoSchema>;
    const refusals = new Refusals(device, sync);
    const owner: DocumentHost = { db, host, device, keepDropped: refusals.keep };
    const opened = new Map<string, { readonly shared: SharedDocument; users: number }>();
    const locate = (collection: string, id: string, field: string) => {
      const updates = updatesOf(host.model, collection, field);
      return [updates, validateId(updates.documentOf!.collection, id)] as const;
    };
    const open = (...place: Parameters<typeof locate>) => {
      const [updates, id] = locate(...place);
      const key = JSON.stringify(place);
      const entry = entryOf(opened, key, () => ({
        shared: new SharedDocument(owner, updates, id),
        users: 0,
      }));
      entry.users++;
      return handleOf(entry.shared, () => {
        if (--entry.users > 0) return void entry.shared.saved().catch(() => {});
        opened.delete(key);
        entry.shared.close();
      });
    };
    return {
      open,
      preload: async (collection, id, field, options) =>
        sync.preload(queryFor(...locate(collection, id, field)), options),
      unload: async (...place) => sync.unload(queryFor(...locate(...place))),
      rejected: () => refusals.list(),
      live: (...place) => {
        locate(...place);
        return liveDocument(() => open(...place));
      },
    };
  }) as unknown as Documents<S>;
}

function handleOf(shared: SharedDocument, release: () => void): OpenDocument {
  const own = new Set<(state: DocumentState) => void>();
  let closed: DocumentState | undefined;
  const onState = (listener: (state: DocumentState) => void) => {
    requireFunction(listener);
    const added = (state: DocumentState) => listener(state);
    if (!closed) for (const listeners of [own, shared.listeners]) listeners.add(added);
    return () => {
      for (const listeners of [own, shared.listeners]) listeners.delete(added);
    };
  };
  let settle!: (state: DocumentState) => void;
  const ready = new Promise<void>((resolve, reject) => {
    settle = ({ status, error }) => {
      if (status === 'closed' && error) reject(error);
      else if (status !== 'loading') resolve();
    };
  });
  ready.catch(() => {});
  settle(shared.state);
  onState(settle);
  return {
    doc: shared.doc,
    awareness: shared.awareness,
    ready,
    get state() {
      return closed ?? shared.state;
    },
    onState,
    saved: () => shared.saved(),
    close() {
      if (closed) return;
      closed = { status: 'closed', error: null };
      for (const listener of own) shared.listeners.delete(listener);
      settle(closed);
      release();
    },
  };
}

const LOADING: LiveDocument = { doc: null, awareness: null, status: 'loading', error: null };

function liveDocument(open: () => OpenDocument): LiveValue<LiveDocument> {
  let handle: OpenDocument | undefined;
  let subscribers = 0;
  let last = { from: undefined as DocumentState | undefined, value: LOADING };
  return {
    get() {
      const from = handle?.state;
      if (from === last.from) return last.value;
      const isThere = from && from.status !== 'loading' && from.status !== 'closed';
      last = {
        from,
        value: { ...LOADING, ...from, ...(isThere && { doc: handle!.doc, awareness: handle!.awareness }) },
      };
      return last.value;
    },
    subscribe(changed) {
      handle ??= open();
      subscribers++;
      const stop = handle.onState(() => changed());
      // Another component may have had it open, so that no change is to come.
      if (handle.state.status !== 'loading') defer(changed);
      return () => {
        stop();
        subscribers--;
        // Deferred, so that a framework that subscribes again at once keeps the same `Y.Doc`.
        defer(() => {
          if (subscribers > 0) return;
          handle?.close();
          handle = undefined;
        });
      };
    },
  };
}
