import { editDocument } from 'tidewater/documents/server';
import type { Server } from 'tidewater/server';
import * as Y from 'yjs';
import { seeded } from '../../shared/random.ts';
import type { Tracker } from '../src/schema.ts';
import { generateIssues, TEAM, WORKSPACE } from './issues.ts';

const ISSUES = 60;

const PARAGRAPHS = [
  'Two passengers wrote in about this last week.',
  'The harbour office would like it before the summer timetable starts.',
  'It came up while we watched people book at the terminal.',
  'Start with the smallest change that helps, and measure it.',
  'The old version is still in use on the night ferry, so keep that working.',
  'Check it with no network too: the crossing has none for an hour.',
];
const COMMENTS = [
  'I can take a look tomorrow.',
  'It happened to me on the morning ferry too.',
  'Could we split this in two?',
  'The crew say this would save them a lot of time.',
  'I have a first version. It needs a second pair of eyes.',
];

function paragraph(text: string) {
  const element = new Y.XmlElement('paragraph');
  element.insert(0, [new Y.XmlText(text)]);
  return element;
}

/** Makes the small demo workspace. */
export async function seed(server: Server<Tracker>) {
  const { below, pick } = seeded(1);
  const workspaceId = WORKSPACE.id;
  const team = Object.entries(TEAM).map(([userId, role]) => ({ workspaceId, userId, role }));
  await server.db.collection('workspaces').insert(WORKSPACE);
  await server.db.collection('members').insertMany(team);

  // Written as Ann, so that the history names her.
  const issues = await server.as({ id: 'ann' }).collection('issues').insertMany(generateIssues(0, ISSUES));
  await server.db.transact(async (tx) => {
    for (const { id: issueId } of issues) {
      const first = below(PARAGRAPHS.length / 2);
      const text = [PARAGRAPHS[first]!, PARAGRAPHS[first + PARAGRAPHS.length / 2]!];
      await editDocument(tx, 'issues', issueId, 'description', (doc) =>
        doc.getXmlFragment('default').insert(0, text.map(paragraph)),
      );
      const from = below(COMMENTS.length);
      for (const text of COMMENTS.slice(from, from + 2))
        await tx.collection('comments').insert({ workspaceId, issueId, userId: pick(team).userId, text });
    }
  });
}
