import { useEffect, useEffectEvent } from 'react';
import { useAttempt } from '../../../shared/react/attempt.tsx';
import { CLOSE, Icon } from '../../../shared/react/icon.tsx';
import { MAX_PICTURES, MAX_TEXT, type Picture } from '../schema.ts';
import { addPicture, type Draft, isLost } from '../writes.ts';
import { useDraft } from './drafts.ts';
import { Form } from './form.tsx';
import { Photo, PickImage } from './pictures.tsx';

interface Props {
  into: 'posts' | 'stories';
  label: string;
  action: string;
  initial?: Draft;
  onSave(draft: Draft): Promise<unknown>;
}

// A file belongs to a row, so a draft has its id from the start.
const blank = (): Draft => ({ id: crypto.randomUUID(), text: '', pictures: [] });

export function Composer({ into, label, action, initial, onSave }: Props) {
  const [{ id, text, pictures }, setDraft, reset] = useDraft(
    initial ? undefined : into,
    () => initial ?? blank(),
  );
  const { attempt, problem, isBusy } = useAttempt();
  const change = (next: (pictures: readonly Picture[]) => Picture[]) =>
    setDraft((draft) => ({ ...draft, pictures: next(draft.pictures) }));
  const isReady = !isBusy && (text.trim() !== '' || pictures.length > 0);

  const dropLostPictures = useEffectEvent(async () => {
    for (const { file } of initial ? [] : pictures)
      if (await isLost(file)) change((all) => all.filter((each) => each.file.id !== file.id));
  });
  useEffect(() => void dropLostPictures(), []);

  async function save() {
    if (!isReady) return;
    const saving = onSave({ id, text: text.trim(), pictures });
    // Not after the write: a reload in between would keep a draft whose id is taken.
    if (!initial) reset();
    try {
      await saving;
    } catch (error) {
      setDraft(() => ({ id, text, pictures }));
      throw error;
    }
  }
  async function add(image: File) {
    const picture = await addPicture(into, id, image);
    change((all) => [...all, picture]);
  }

  return (
    <Form onSubmit={save}>
      <textarea
        className="input"
        rows={initial ? 4 : 2}
        aria-label={label}
        placeholder={label}
        maxLength={MAX_TEXT}
        value={text}
        onChange={({ target }) => setDraft((draft) => ({ ...draft, text: target.value }))}
      />
      {pictures.map((picture, at) => (
        <div className="row attached" key={picture.file.id}>
          <Photo picture={picture} />
          <input
            className="input"
            aria-label={`Describe picture ${at + 1}`}
            placeholder="Describe the picture"
            maxLength={200}
            value={picture.alt}
            onChange={({ target }) => change((all) => all.with(at, { ...picture, alt: target.value }))}
          />
          <button
            type="button"
            className="icon-button"
            aria-label={`Remove picture ${at + 1}`}
            onClick={() => change((all) => all.toSpliced(at, 1))}
          >
            <Icon path={CLOSE} />
          </button>
        </div>
      ))}
      {problem}
      <div className="row">
        {pictures.length < (into === 'posts' ? MAX_PICTURES : 1) && (
          <PickImage label="Add a picture" onPick={(image) => attempt(() => add(image))} />
        )}
        <span className="grow" />
        <button type="submit" className="button primary small" aria-disabled={!isReady}>
          {action}
        </button>
      </div>
    </Form>
  );
}
