import type { Actions, Todo } from '../todos.ts';
import { EditableTitle } from './editable-title.tsx';
import { useFocusHandover } from './focus-handover.ts';

export function TodoRow({ todo, actions }: { todo: Todo; actions: Actions }) {
  return (
    <li className="todo" data-done={todo.done} ref={useFocusHandover<HTMLLIElement>()}>
      <label className="tick">
        <input
          type="checkbox"
          aria-label={todo.title}
          checked={todo.done}
          onChange={() => actions.toggle(todo)}
        />
      </label>
      <EditableTitle title={todo.title} onSave={(text) => actions.rename(todo, text)} />
      {todo.$unsent && <span className="unsent">Unsent</span>}
      <button
        type="button"
        className="delete"
        aria-label={`Delete ${todo.title}`}
        onClick={() => actions.remove(todo)}
      >
        <svg viewBox="0 0 16 16" aria-hidden="true">
          <path d="m3.5 3.5 9 9m0-9-9 9" />
        </svg>
      </button>
    </li>
  );
}
