import type { FileRef } from 'tidewater/files';
import type { ServerFiles } from 'tidewater/files/server';
import type { Server } from 'tidewater/server';
import type { Report, Social } from './schema.ts';

const lacksCopy = (report: Report | null, file: FileRef): report is Report =>
  report?.status === 'open' && !report.copies?.some(({ sha256 }) => sha256 === file.sha256);

/**
 * Gives an open report its own copy of each picture. A file is read under the rules of its row, so the original is
 * closed to a moderator if the account is private, and gone if its author deletes it.
 */
export async function copyPictures(files: ServerFiles, db: Server<Social>['db'], reportId: string) {
  async function copy(file: FileRef) {
    const content = new File([await files.read(db, file)], file.name, { type: file.type });
    const copied = await files.add(db, 'reports', reportId, content);
    await db.transact(async (tx) => {
      // Read again: it may have been decided meanwhile, or have got this copy from another run.
      const report = await tx.collection('reports').get(reportId);
      if (lacksCopy(report, file))
        await tx.collection('reports').update(reportId, { copies: [...(report.copies ?? []), copied] });
    });
  }
  const report = await db.collection('reports').get(reportId);
  const missing = report?.pictures.filter(({ file }) => lacksCopy(report, file)) ?? [];
  // A picture that is still being uploaded fails, and the trigger is then run again.
  await Promise.all(missing.map(({ file }) => copy(file)));
}
