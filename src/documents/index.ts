export { createDocuments } from './documents.ts';
export { documentField } from './field.ts';
export type {
  DocumentField,
  DocumentState,
  Documents,
  LiveDocument,
  OpenDocument,
  RejectedText,
} from './types.ts';
