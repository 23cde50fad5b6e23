import { useState } from 'react';
import { useFileAddress, useUser } from 'tidewater/react';
import { dayOf } from '../../../shared/days.ts';
import { plainMessage } from '../../../shared/messages.ts';
import { Dialog } from '../../../shared/react/dialog.tsx';
import { Empty } from '../../../shared/react/empty.tsx';
import { useFocusHandover } from '../../../shared/react/focus-handover.ts';
import { Icon } from '../../../shared/react/icon.tsx';
import { formatDate } from '../days.ts';
import { addDemoDogs } from '../demo.ts';
import { type ListedDog, useDevice, useDogs } from '../queries.ts';
import { photoOf, removeDog, saveDog } from '../writes.ts';
import { Field, Form } from './form.tsx';
import { ICONS, LABELS } from './kinds.ts';
import { Waiting } from './waiting.tsx';

export function Dogs() {
  const device = useDevice();
  const user = useUser(device.auth);
  const { dogs, isKnown } = useDogs();
  const [editing, setEditing] = useState<ListedDog | 'new'>();
  return (
    <>
      <div className="row">
        <h1 className="grow">Your dogs</h1>
        <button type="button" className="button primary" onClick={() => setEditing('new')}>
          Add a dog
        </button>
      </div>
      {!user && dogs.length > 0 && (
        <p className="notice">
          All of this is on this device alone. An account backs it up and lets you share it.
          <a className="button small" href="#/household">
            Sign up
          </a>
        </p>
      )}
      {dogs.length > 0 ? (
        <ul className="grid" aria-label="Dogs">
          {dogs.map((dog) => (
            <Card key={dog.id} dog={dog} onEdit={() => setEditing(dog)} />
          ))}
        </ul>
      ) : isKnown ? (
        <div className="card">
          <Empty title="No dogs yet" hint="Add your first. It takes no account and no network.">
            <Form submit="Add demo dogs" look="" onSubmit={() => addDemoDogs(device)} />
          </Empty>
        </div>
      ) : (
        <Waiting />
      )}
      {editing && (
        <Editor dog={editing === 'new' ? undefined : editing} onClose={() => setEditing(undefined)} />
      )}
    </>
  );
}

function Card({ dog, onEdit }: { dog: ListedDog; onEdit(): void }) {
  const { files, auth } = useDevice();
  const { url, state, error } = useFileAddress(files, dog.photo);
  const isUnsent = useUser(auth) && (state === 'waiting' || state === 'uploading');
  const { next } = dog;
  return (
    <li className="card flush dog" ref={useFocusHandover<HTMLLIElement>()}>
      <div className="photo">
        {url ? <img src={url} alt={dog.name} /> : <Icon path={ICONS.dogs} />}
        {isUnsent && <span className="badge waiting">Photo waiting to upload</span>}
        {state === 'failed' && (
          <span className="badge bad">Photo refused: {error && plainMessage(error)}</span>
        )}
        {dog.photo && state === 'missing' && <span className="badge">Photo not on this device yet</span>}
      </div>
      <div className="stack">
        <div className="row">
          <div className="grow">
            <h2>
              {dog.name} {dog.isDemo && <span className="badge">Demo</span>}
            </h2>
            <p className="muted small truncate">
              {[dog.breed, !dog.isOwn && dog.owner && `${dog.owner.name}’s dog`].filter(Boolean).join(' · ')}
            </p>
          </div>
          <button type="button" className="button small" aria-label={`Edit ${dog.name}`} onClick={onEdit}>
            Edit
          </button>
        </div>
        <a className="row small next" href={`#/calendar/${next ? dayOf(next.at) : ''}`}>
          <Icon path={ICONS[next?.kind ?? 'calendar']} />
          {next
            ? `${LABELS[next.kind]}, ${formatDate(next.at, { dateStyle: 'medium', timeStyle: 'short' })}`
            : 'Nothing planned'}
        </a>
      </div>
    </li>
  );
}

function Editor({ dog, onClose }: { dog: ListedDog | undefined; onClose(): void }) {
  const device = useDevice();
  const [isRemoving, setRemoving] = useState(false);
  if (dog && isRemoving)
    return (
      <Dialog key="remove" title={`Remove ${dog.name}?`} onClose={onClose}>
        <Form submit="Remove" look="danger" onSubmit={() => removeDog(device, dog.id).then(onClose)}>
          <p>The photo and the calendar entries go too, for the whole household.</p>
        </Form>
      </Dialog>
    );
  return (
    <Dialog title={dog ? `Edit ${dog.name}` : 'Add a dog'} onClose={onClose}>
      <Form
        submit="Save"
        onSubmit={async (text, data) => {
          const photo = await photoOf(data.get('photo') as File);
          await saveDog(device, { name: text('name').trim(), breed: text('breed').trim(), photo }, dog);
          onClose();
        }}
      >
        <Field label="Name" name="name" maxLength={40} pattern=".*\S.*" defaultValue={dog?.name} />
        <Field label="Breed" name="breed" maxLength={60} required={false} defaultValue={dog?.breed} />
        <Field label="Photo" name="photo" type="file" accept="image/*" required={false} />
      </Form>
      {dog?.isOwn && (
        <button type="button" className="button danger" onClick={() => setRemoving(true)}>
          Remove {dog.name}
        </button>
      )}
    </Dialog>
  );
}
