const MESSAGES = {
  loading: ['Loading the list…', 'You can add todos already.'],
  unreachable: ['Not downloaded yet', 'You can add todos now. The rest arrive once online.'],
  all: ['Nothing to do yet', 'Add a todo, and it shows on every device.'],
  active: ['All done', 'Every todo is ticked off.'],
  completed: ['Nothing completed yet', 'Todos that you tick off show here.'],
} as const;

export function EmptyList({ reason }: { reason: keyof typeof MESSAGES }) {
  const [heading, hint] = MESSAGES[reason];
  return (
    <div className="empty" data-reason={reason}>
      <svg viewBox="0 0 48 24" aria-hidden="true">
        <path d="M4 7q5-6 10 0t10 0 10 0 10 0" />
        <path d="M4 17q5-6 10 0t10 0 10 0 10 0" />
      </svg>
      <strong>{heading}</strong>
      <p>{hint}</p>
    </div>
  );
}
