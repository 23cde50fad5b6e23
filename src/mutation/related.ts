import type { CollectionModel } from '../schema/collection.ts';
import type { linkStep, unlinkStep } from './links.ts';
import type { cascade, requireTargets } from './references.ts';

/** What writes do about relations. It travels with them, so that an app with none ships without it. */
export interface RelatedWrites {
  readonly cascade: typeof cascade;
  readonly requireTargets: typeof requireTargets;
  readonly link: typeof linkStep;
  readonly unlink: typeof unlinkStep;
}

/** Present if the collection holds references, or is referred to. */
export function relatedWrites(collection: CollectionModel): RelatedWrites | undefined {
  return collection.relatedWrites as RelatedWrites | undefined;
}
