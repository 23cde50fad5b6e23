import { TidewaterError } from 'tidewater';
import { defineActions } from 'tidewater/server';
import * as z from 'zod/mini';
import { schema } from './schema.ts';
import { standInModel } from './stand-in-model.ts';

const COMMENTS_READ = 50;

export const actions = defineActions(schema, {
  summarize: {
    args: z.string(),
    rate: { max: 30, ms: 60_000 },
    // `db` is under the caller's rules, so nobody gets a summary of an issue that they cannot read.
    async *run({ db, signal }, issueId) {
      const issue = await db.collection('issues').get(issueId);
      if (!issue) throw new TidewaterError('not_found', 'There is no such issue.');
      const comments = await db
        .collection('comments')
        .find({ where: { issueId }, orderBy: { createdAt: 'desc' }, limit: COMMENTS_READ });
      yield* standInModel(issue, comments, signal);
    },
  },
});
