import type { Awareness } from 'y-protocols/awareness';
import type { Doc } from 'yjs';
import type { LiveValue } from '../client/live-value.ts';
import type { TidewaterError } from '../errors.ts';
import type { Field } from '../schema/field.ts';
import type { CollectionName, Row, Schema } from '../schema/types.ts';

/** What `documentField` returns. */
export type DocumentField = Field<string | null, never, 'managed'>;

/** The fields of collection `C` that could be documents. */
export type TextField<S extends Schema, C extends CollectionName<S>> = string extends C
  ? string
  : { [F in keyof Row<S, C> & string]: string | null extends Row<S, C>[F] ? F : never }[keyof Row<S, C> &
      string];

/** How far a document is there. */
export interface DocumentState {
  /**
   * `partial`: the device is offline and has not downloaded it. Edits merge with the rest later.
   * `missing`: its row does not exist, or the user may not read it.
   */
  readonly status: 'loading' | 'ready' | 'partial' | 'missing' | 'closed';
  /** Why it cannot be loaded, or why the last edit was refused or is not stored. The next edit that is applied clears it. */
  readonly error: TidewaterError | null;
}

/** What `open` gives. All who open one document through one database share its `doc` and `awareness`. */
export interface OpenDocument {
  readonly doc: Doc;
  /** Shared with those who have the document open and may read it. */
  readonly awareness: Awareness;
  /** Resolves when the status is no longer `loading`. */
  readonly ready: Promise<void>;
  /** The same object until something in it changes. */
  readonly state: DocumentState;
  /** Returns a function that stops it. */
  onState(listener: (state: DocumentState) => void): () => void;
  /** Resolves when the edits so far are durable on the device, and in the outbox. */
  saved(): Promise<void>;
  /** Saves the edits so far. After the last `close`, the `doc` is destroyed. */
  close(): void;
}

/** What `useDocument` gives. `doc` and `awareness` are `null` while it is loading. */
export interface LiveDocument extends DocumentState {
  readonly doc: Doc | null;
  readonly awareness: Awareness | null;
}

/** What a user typed into one document, and could not be applied. */
export interface RejectedText {
  readonly collection: string;
  readonly id: string;
  readonly field: string;
  /** Plain text, with a line for each place that was typed in. */
  readonly text: string;
  /** Why the first of its edits was rejected. */
  readonly error: TidewaterError;
  /** Removes it from the list, and its writes from `db.sync.rejected()`. */
  dismiss(): Promise<void>;
}

/** What `createDocuments` gives. */
export interface Documents<S extends Schema = Schema> {
  open<C extends CollectionName<S>>(collection: C, id: string, field: TextField<S, C>): OpenDocument;
  /** Downloads a document, and keeps it on the device and up to date until `unload`. */
  preload<C extends CollectionName<S>>(
    collection: C,
    id: string,
    field: TextField<S, C>,
    options?: { readonly signal?: AbortSignal },
  ): Promise<void>;
  unload<C extends CollectionName<S>>(collection: C, id: string, field: TextField<S, C>): Promise<void>;
  /** The text of rejected edits, by document. It outlasts a reload, and the loss of the row. */
  rejected(): Promise<RejectedText[]>;
  /** A document's state as a live value, which `useDocument` reads. The document is open while the value has subscribers. */
  live(
    collection: CollectionName<S>,
    id: string,
    field: { [C in CollectionName<S>]: TextField<S, C> }[CollectionName<S>],
  ): LiveValue<LiveDocument>;
}
