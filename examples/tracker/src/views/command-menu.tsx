import { type KeyboardEvent, useEffect, useEffectEvent, useId, useState } from 'react';
import { plainMessage } from '../../../shared/messages.ts';
import { Dialog } from '../../../shared/react/dialog.tsx';
import { useSearch } from '../queries.ts';
import { go, hrefOf } from '../route.ts';
import { MAX_TITLE_LENGTH } from '../schema.ts';
import { keyOf } from '../words.ts';
import { type Command, type Surroundings, useCommands } from './commands.ts';
import { Marked } from './marked.tsx';
import { useTeam } from './team.ts';

const ISSUES_SHOWN = 8;

const wordsOf = (text: string) =>
  text
    .toLowerCase()
    .split(/[\s:]+/)
    .filter(Boolean);
const reveal = (option: HTMLElement | null) => void option?.scrollIntoView({ block: 'nearest' });

/** Finds commands and issues as the user types. */
export function CommandMenu({ onClose, ...surroundings }: Surroundings & { onClose(): void }) {
  const { workspace, screen } = useTeam();
  const id = useId();
  const [text, setText] = useState('');
  const [wanted, setWanted] = useState(0);
  // Enter must never open a match of an earlier text. If it comes before any match, it waits for the first.
  const found = useSearch(workspace, text, {}, { limit: ISSUES_SHOWN, keepPrevious: false });
  const [isEntered, setEntered] = useState(false);
  const commands: Command[] = [
    ...useCommands(surroundings).filter(({ name }) =>
      wordsOf(text).every((typed) => wordsOf(name).some((word) => word.startsWith(typed))),
    ),
    ...found.data.map((issue) => ({
      name: issue.title,
      hint: keyOf(workspace, issue),
      run: () => go(hrefOf(workspace.id, screen, issue.id)),
    })),
  ];
  const active = Math.min(wanted, commands.length - 1);

  function run(command: Command | undefined) {
    setEntered(!command && !found.complete);
    if (!command) return;
    onClose();
    command.run();
  }
  const runFirst = useEffectEvent(() => run(commands[0]));
  useEffect(() => {
    if (isEntered && found.complete) runFirst();
  }, [isEntered, found.complete]);

  function onKeyDown(event: KeyboardEvent) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.nativeEvent.isComposing || (!step && event.key !== 'Enter')) return;
    event.preventDefault();
    if (step) setWanted((active + step + commands.length) % commands.length || 0);
    else run(commands[active]);
  }

  return (
    <Dialog title="Commands" onClose={onClose}>
      <input
        className="input"
        role="combobox"
        aria-label="Command or issue"
        aria-controls={id}
        aria-expanded={commands.length > 0}
        aria-activedescendant={active < 0 ? undefined : `${id}-${active}`}
        placeholder={`Type a command, a title or ${workspace.prefix}-1`}
        autoComplete="off"
        maxLength={MAX_TITLE_LENGTH}
        value={text}
        onKeyDown={onKeyDown}
        onChange={({ target }) => {
          setText(target.value);
          setWanted(0);
          setEntered(false);
        }}
      />
      <div id={id} className="commands" role="listbox" aria-label="Matches" hidden={commands.length === 0}>
        {commands.map((command, at) => (
          <button
            key={at}
            id={`${id}-${at}`}
            type="button"
            role="option"
            tabIndex={-1}
            aria-selected={at === active}
            ref={at === active ? reveal : undefined}
            onClick={() => run(command)}
          >
            <span className="grow truncate">
              <Marked text={command.name} search={text} />
            </span>
            {command.hint && <kbd>{command.hint}</kbd>}
          </button>
        ))}
      </div>
      {commands.length === 0 && (
        <p className="muted" role="status">
          {found.error ? plainMessage(found.error) : found.complete ? 'Nothing matches.' : 'No match so far.'}
        </p>
      )}
    </Dialog>
  );
}
