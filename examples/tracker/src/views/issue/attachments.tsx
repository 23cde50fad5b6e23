import { nameOf } from '../../../../shared/demo-users.ts';
import { useFocusHandover } from '../../../../shared/react/focus-handover.ts';
import { CLOSE, Icon } from '../../../../shared/react/icon.tsx';
import { useAddress, useAttachments } from '../../queries.ts';
import type { Attachment, Issue } from '../../schema.ts';
import { attach, deleteAttachment, retryUpload } from '../../writes.ts';
import { ICONS } from '../icons.tsx';
import { NotLoaded } from '../notices.tsx';
import { useTeam } from '../team.ts';

const STATES: Record<string, string> = {
  waiting: 'Not uploaded yet',
  uploading: 'Uploading…',
  downloading: 'Downloading…',
  failed: 'The server refused it',
  missing: 'Not on this device yet',
};

const sizeOf = (bytes: number) =>
  bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;

export function Attachments({ issue }: { issue: Issue }) {
  const { userId, canEdit } = useTeam();
  const result = useAttachments(issue);
  const { attachments } = result.data;
  if (!canEdit && result.complete && attachments.length === 0) return null;
  return (
    <section className="stack" aria-label="Files">
      <div className="row">
        <h2>Files</h2>
        {canEdit && (
          <label className="button small aside picker">
            Attach
            <input
              className="unseen"
              type="file"
              multiple
              onChange={({ target }) => {
                attach(issue, userId, [...target.files!]);
                target.value = '';
              }}
            />
          </label>
        )}
      </div>
      <ul className="files">
        {attachments.map((attachment) => (
          <FileRow key={attachment.id} attachment={attachment} />
        ))}
      </ul>
      <NotLoaded result={result} />
    </section>
  );
}

function FileRow({ attachment }: { attachment: Attachment }) {
  const { name, size, type } = attachment.file;
  const { url, state } = useAddress(attachment);
  return (
    <li className="row" ref={useFocusHandover<HTMLLIElement>()}>
      {url && type.startsWith('image/') ? <img src={url} alt="" /> : <Icon path={ICONS.file} />}
      <div className="grow">
        <a className="truncate" href={url ?? undefined} download={name}>
          {name}
        </a>
        <p className="hint">{STATES[state] ?? `${sizeOf(size)}, from ${nameOf(attachment.userId)}`}</p>
      </div>
      {state === 'failed' && (
        <button type="button" className="button small" onClick={() => retryUpload(attachment)}>
          Try again
        </button>
      )}
      {useTeam().canEdit && (
        <button
          type="button"
          className="icon-button"
          aria-label={`Remove ${name}`}
          onClick={() => deleteAttachment(attachment)}
        >
          <Icon path={CLOSE} />
        </button>
      )}
    </li>
  );
}
