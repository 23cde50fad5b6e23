import { highlight } from 'tidewater/search';

/** A text with the words of a search marked in it. */
export function Marked({ text, search }: { text: string; search: string }) {
  if (!search) return text;
  return highlight(text, search).map((part, at) =>
    part.match ? <mark key={at}>{part.text}</mark> : part.text,
  );
}
