import { useEffect, useState } from 'react';
import { plainMessage } from '../../../shared/messages.ts';
import { Dialog } from '../../../shared/react/dialog.tsx';
import { Empty } from '../../../shared/react/empty.tsx';
import { Frame } from '../../../shared/react/frame.tsx';
import { eraseDevice, setPassphrase, type Unlocked, unlock } from '../lock.ts';
import { DeviceContext } from '../queries.ts';
import { App, NOTE } from './app.tsx';
import { Field, Form } from './form.tsx';

type State = 'opening' | Error | Unlocked | null;

/** Shows the app once the database is open. `null` stands for a locked one. */
export function Gate({ opening }: { opening: Promise<Unlocked | null> }) {
  const [state, setState] = useState<State>('opening');
  useEffect(() => void opening.then(setState, setState), [opening]);

  if (state && state !== 'opening' && !(state instanceof Error)) {
    const protect = (passphrase: string) => {
      setState('opening');
      return setPassphrase(state, passphrase).then(setState, setState);
    };
    return (
      <DeviceContext value={state}>
        <App onPassphrase={protect} />
      </DeviceContext>
    );
  }
  return (
    <Frame app="dogs" title="Dogs" note={NOTE}>
      <h1 className="unseen">Dogs</h1>
      {state === 'opening' && <Empty state="loading" title="Opening…" />}
      {state instanceof Error && (
        <Empty state="refused" title="The data could not be opened" hint={plainMessage(state)} />
      )}
      {state === null && <Locked onOpen={setState} />}
    </Frame>
  );
}

function Locked({ onOpen }: { onOpen(device: Unlocked): void }) {
  const [isErasing, setErasing] = useState(false);
  return (
    <section className="card narrow stack">
      <h2>This device is locked</h2>
      <Form
        submit="Unlock"
        onSubmit={async (text) => {
          const device = await unlock(text('passphrase'));
          if (!device) throw new Error('That is not this device’s passphrase.');
          onOpen(device);
        }}
      >
        <Field label="Passphrase" name="passphrase" type="password" autoFocus />
      </Form>
      <button type="button" className="button quiet" onClick={() => setErasing(true)}>
        I have forgotten it
      </button>
      {isErasing && (
        <Dialog title="Erase this device?" onClose={() => setErasing(false)}>
          <p>
            Nobody can recover the passphrase. What was synced to an account comes back when you sign in, and
            the rest is lost.
          </p>
          <button type="button" className="button danger" onClick={eraseDevice}>
            Erase and start again
          </button>
        </Dialog>
      )}
    </section>
  );
}
