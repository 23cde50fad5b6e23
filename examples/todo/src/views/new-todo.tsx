import { useState } from 'react';
import { MAX_TITLE_LENGTH } from '../schema.ts';

export function NewTodo({ onAdd }: { onAdd(text: string): void }) {
  const [text, setText] = useState('');
  return (
    <form
      className="new-todo"
      onSubmit={(event) => {
        event.preventDefault();
        onAdd(text);
        setText('');
      }}
    >
      <input
        aria-label="New todo"
        placeholder="What needs doing?"
        autoComplete="off"
        enterKeyHint="enter"
        maxLength={MAX_TITLE_LENGTH}
        value={text}
        onChange={(event) => setText(event.target.value)}
      />
      <button type="submit">Add</button>
    </form>
  );
}
