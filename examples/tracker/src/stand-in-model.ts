// A stand-in for a language model, so that the example needs no key and no network. It fills in a template.
// A real app calls its model's streaming API here.
import { setTimeout } from 'node:timers/promises';
import { nameOf } from '../../shared/demo-users.ts';
import type { Comment, Issue } from './schema.ts';
import { PRIORITY_NAMES, STATUS_NAMES } from './words.ts';

const WORD_MS = 30;
const QUOTED_WORDS = 30;

function opening(text: string): string {
  const words = text
    .trim()
    .split(/(?<=[.!?])\s|\n/, 1)[0]!
    .split(/\s+/);
  return `“${words.slice(0, QUOTED_WORDS).join(' ')}${words.length > QUOTED_WORDS ? '…' : ''}”`;
}

/** Gives a summary word by word. `comments` are newest first. */
export async function* standInModel(issue: Issue, comments: readonly Comment[], signal: AbortSignal) {
  const { status, priority, assigneeId, description } = issue;
  const [latest] = comments;
  const people = new Intl.ListFormat('en').format(new Set(comments.map(({ userId }) => nameOf(userId))));
  const sentences = [
    `${STATUS_NAMES[status]}, and ${assigneeId ? `assigned to ${nameOf(assigneeId)}` : 'not assigned'}.`,
    priority !== 'none' && `Its priority is ${PRIORITY_NAMES[priority].toLowerCase()}.`,
    description?.trim() && `It begins: ${opening(description)}`,
    latest
      ? `${people} commented. ${nameOf(latest.userId)} last said: ${opening(latest.text)}`
      : 'Nobody has commented.',
  ];
  for (const word of sentences.filter(Boolean).join(' ').split(' ')) {
    await setTimeout(WORD_MS, undefined, { signal });
    yield `${word} `;
  }
}
