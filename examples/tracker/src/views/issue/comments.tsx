import type { FormEvent } from 'react';
import { nameOf } from '../../../../shared/demo-users.ts';
import { Avatar } from '../../../../shared/react/avatar.tsx';
import { useFocusHandover } from '../../../../shared/react/focus-handover.ts';
import { Icon } from '../../../../shared/react/icon.tsx';
import { useComments } from '../../queries.ts';
import { type Comment, type Issue, MAX_COMMENT_LENGTH } from '../../schema.ts';
import { timeOf } from '../../words.ts';
import { addComment, deleteComment } from '../../writes.ts';
import { ICONS } from '../icons.tsx';
import { NotLoaded } from '../notices.tsx';
import { useTeam } from '../team.ts';
import { useDraft } from './draft.ts';

export function Comments({ issue }: { issue: Issue }) {
  const comments = useComments(issue);
  const { data, hasMore, loadMore } = comments;
  return (
    <section className="stack" aria-label="Comments">
      <h2>Comments</h2>
      {hasMore && (
        <button type="button" className="button quiet small" onClick={loadMore}>
          Show earlier comments
        </button>
      )}
      <ul className="comments stack">
        {data.toReversed().map((comment) => (
          <CommentRow key={comment.id} comment={comment} />
        ))}
      </ul>
      <NotLoaded result={comments} />
      <Composer issue={issue} />
    </section>
  );
}

function CommentRow({ comment }: { comment: Comment & { readonly $unsent: boolean } }) {
  const { userId } = useTeam();
  const name = nameOf(comment.userId);
  return (
    <li ref={useFocusHandover<HTMLLIElement>()}>
      <div className="row">
        <Avatar name={comment.userId} size="1.3rem" />
        <strong>{name}</strong>
        <time className="hint">{timeOf(comment.createdAt)}</time>
        {comment.$unsent && <span className="badge waiting">Unsent</span>}
        {comment.userId === userId && (
          <button
            type="button"
            className="icon-button aside"
            aria-label="Delete your comment"
            onClick={() => deleteComment(comment)}
          >
            <Icon path={ICONS.deleted} />
          </button>
        )}
      </div>
      <p>{comment.text}</p>
    </li>
  );
}

function Composer({ issue }: { issue: Issue }) {
  const { userId } = useTeam();
  const [text, setText] = useDraft(userId, `comment ${issue.id}`);
  async function submit(event: FormEvent) {
    event.preventDefault();
    if (!text.trim()) return;
    setText('');
    if (!(await addComment(issue, userId, text.trim()))) setText(text);
  }
  return (
    <form className="composer row" onSubmit={submit}>
      <textarea
        className="input"
        aria-label="New comment"
        placeholder="Leave a comment"
        rows={2}
        maxLength={MAX_COMMENT_LENGTH}
        value={text}
        onChange={({ target }) => setText(target.value)}
        onKeyDown={(event) => event.key === 'Enter' && (event.metaKey || event.ctrlKey) && submit(event)}
      />
      <button type="submit" className="button small primary">
        Comment
      </button>
    </form>
  );
}
