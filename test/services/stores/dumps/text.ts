// The notation that all the dumps share. The fixtures are written in it, so only add to it.
import { isUtf8 } from 'node:buffer';

/** Writes a long repetition as `⟦unit×count⟧`, and the two separators of the SQL stores as their pictures. */
export function fold(text: string): string {
  const counted = (run, unit) => `⟦${unit}×${run.length / unit.length}⟧`;
  return text
    .replace(/~{100,}/g, (run) => counted(run, '~'))
    .replace(/([\w+/]{1,64}?)\1{15,}/g, (run, unit) => (run.length < 100 ? run : counted(run, unit)))
    .replaceAll('\x1e', '␞')
    .replaceAll('\x1f', '␟');
}

export function unfold(text: string): string {
  return text
    .replace(/⟦(.+?)×(\d+)⟧/g, (_, unit, count) => unit.repeat(Number(count)))
    .replaceAll('␞', '\x1e')
    .replaceAll('␟', '\x1f');
}

/** Bytes as `{ text, base64 }`: all as text, or else the first line if that is text, and then the rest. */
export function showBytes(given: Uint8Array) {
  const bytes = Buffer.from(given);
  if (isUtf8(bytes)) return { text: bytes.toString() };
  const line = bytes.indexOf('\n') + 1;
  const end = isUtf8(bytes.subarray(0, line)) ? line : 0;
  return { text: bytes.toString('utf8', 0, end), base64: bytes.toString('base64', end) };
}

export const parseBytes = ({ text, base64 = '' }) =>
  Buffer.concat([Buffer.from(text), Buffer.from(base64, 'base64')]);

export const linesOf = (text: string) => text.trimEnd().split('\n');
