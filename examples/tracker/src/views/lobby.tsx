import { type FormEvent, useState } from 'react';
import { useStatus } from '../queries.ts';
import { go, hrefOf } from '../route.ts';
import { MAX_NAME_LENGTH, PREFIX_PATTERN } from '../schema.ts';
import { acceptInvitation, createWorkspace } from '../writes.ts';
import { Download } from './notices.tsx';

export function NewWorkspace({ isFirst }: { isFirst: boolean }) {
  const [name, setName] = useState('');
  const [typedPrefix, setPrefix] = useState<string>();
  const prefix =
    typedPrefix ??
    name
      .toUpperCase()
      .replace(/[^A-Z]/g, '')
      .slice(0, 3);
  async function submit(event: FormEvent) {
    event.preventDefault();
    // An empty form cannot be sent again by a double click.
    setName('');
    const id = await createWorkspace(name.trim(), prefix);
    if (id) go(hrefOf(id));
    else setName(name);
  }
  return (
    <form className="card narrow stack" onSubmit={submit}>
      <h1>New workspace</h1>
      {isFirst && (
        <p className="muted">You are in none yet. Create one, or open the link of an invitation.</p>
      )}
      <label className="field">
        Name
        <input
          required
          pattern=".*\S.*"
          maxLength={MAX_NAME_LENGTH}
          value={name}
          onChange={({ target }) => setName(target.value)}
        />
      </label>
      <label className="field">
        Prefix of its issues, as in {prefix || 'ABC'}-1
        <input
          required
          pattern={PREFIX_PATTERN}
          title="2 to 5 letters from A to Z"
          value={prefix}
          onChange={({ target }) => setPrefix(target.value.toUpperCase())}
        />
      </label>
      <button type="submit" className="button primary">
        Create workspace
      </button>
    </form>
  );
}

export function Join({ secret }: { secret: string }) {
  const isOnline = useStatus().connection === 'online';
  const [isBusy, setBusy] = useState(false);
  async function join() {
    setBusy(true);
    const id = await acceptInvitation(secret);
    setBusy(false);
    // The secret leaves the browser's history.
    if (id) location.replace(hrefOf(id));
  }
  return (
    <section className="card narrow stack">
      <h1>You are invited</h1>
      <p className="muted">
        This link lets one person join a workspace. {!isOnline && 'Joining needs a connection.'}
      </p>
      <button type="button" className="button primary" disabled={!isOnline || isBusy} onClick={join}>
        Join the workspace
      </button>
      {isBusy && <Download />}
    </section>
  );
}
