import type { DeviceExtension } from '../client/extension.ts';
import type { Database } from '../client/types.ts';
import type { TidewaterError } from '../errors.ts';
import type { CollectionModel } from '../schema/collection.ts';
import type { NoSchema } from '../schema/types.ts';
import { entryOf } from '../schema/value.ts';
import { insertedText } from './text.ts';
import type { RejectedText } from './types.ts';

interface Refusal {
  readonly updates: CollectionModel;
  readonly rowId: string;
  readonly update: Uint8Array;
  readonly error: TidewaterError;
  dismiss(): unknown;
}

/** The refused edits of a database's documents. Those that the server refused are among its rejected writes. */
export class Refusals {
  readonly #device: DeviceExtension;
  readonly #sync: Database<NoSchema>['sync'];
  /** Those that the device refused, such as one too large to store as a write. They are only in memory. */
  readonly #dropped = new Set<Refusal & { readonly userId: string | null }>();

  constructor(device: DeviceExtension, sync: Database<NoSchema>['sync']) {
    this.#device = device;
    this.#sync = sync;
  }

  readonly keep = (
    updates: CollectionModel,
    rowId: string,
    update: Uint8Array,
    error: TidewaterError,
  ): void => {
    const { userId } = this.#device.currentSession;
    const refusal = {
      updates,
      rowId,
      update,
      error,
      userId,
      dismiss: (): unknown => this.#dropped.delete(refusal),
    };
    this.#dropped.add(refusal);
  };

  async list(): Promise<RejectedText[]> {
    const rejected = (await this.#sync.rejected()).flatMap(
      ({ writeId, operations: [first], mutator, error }): Refusal[] => {
        const updates =
          first?.type === 'insert' && !mutator
            ? this.#device.model.collections.get(first.collection)
            : undefined;
        if (!updates?.documentOf) return [];
        const { rowId, update } = first!.values as { rowId: string; update: Uint8Array };
        return [{ updates, rowId, update, error, dismiss: () => this.#sync.dismiss(writeId) }];
      },
    );
    const dropped = [...this.#dropped].filter(({ userId }) => userId === this.#device.currentSession.userId);
    const byDocument = new Map<string, Refusal[]>();
    for (const refusal of [...dropped, ...rejected])
      entryOf(byDocument, refusal.updates.key + refusal.rowId, () => []).push(refusal);
    return [...byDocument.values()].map((refusals) => {
      const { updates, rowId, error } = refusals[0]!;
      const { collection, field } = updates.documentOf!;
      const dismiss = async () => void (await Promise.all(refusals.map((refusal) => refusal.dismiss())));
      return {
        collection: collection.name,
        id: rowId,
        field,
        text: insertedText(refusals.map(({ update }) => update)),
        error,
        dismiss,
      };
    });
  }
}
