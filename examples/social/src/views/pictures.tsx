import { useFileAddress } from 'tidewater/react';
import { plainMessage } from '../../../shared/messages.ts';
import { Icon } from '../../../shared/react/icon.tsx';
import { files } from '../db.ts';
import type { Picture } from '../schema.ts';
import { IMAGE } from './icons.ts';

export function Photo({ picture: { file, alt } }: { picture: Picture }) {
  const { url, state, error } = useFileAddress(files, file);
  return (
    <div className="photo">
      {url ? (
        <img src={url} alt={alt || 'A picture with no description'} />
      ) : (
        <p className="muted small">{error ? 'This picture is not available yet.' : 'Loading the picture…'}</p>
      )}
      {(state === 'waiting' || state === 'uploading') && (
        <span className="badge waiting">Not uploaded yet</span>
      )}
      {state === 'failed' && <p className="problem">{error && plainMessage(error)}</p>}
    </div>
  );
}

export function PickImage({ label, onPick }: { label: string; onPick(image: File): void }) {
  return (
    <label className="button small picker">
      <Icon path={IMAGE} />
      {label}
      <input
        className="unseen"
        type="file"
        accept="image/*"
        onChange={({ target }) => {
          if (target.files?.[0]) onPick(target.files[0]);
          target.value = '';
        }}
      />
    </label>
  );
}
