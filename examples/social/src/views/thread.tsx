import { use, useRef, useState } from 'react';
import { Empty } from '../../../shared/react/empty.tsx';
import { useComments, usePost } from '../hooks.ts';
import type { ShownComment } from '../queries.ts';
import type { Post } from '../schema.ts';
import { addComment, deleteComment } from '../writes.ts';
import { Drafts } from './drafts.ts';
import { PostCard } from './feed.tsx';
import { LineForm } from './form.tsx';
import { Listing, NoRows } from './listing.tsx';
import { Me } from './me.ts';
import { Item, Person } from './person.tsx';
import { ReportButton } from './report.tsx';
import { Time } from './time.tsx';

export function Thread({ id }: { id: string }) {
  const me = use(Me);
  const result = usePost(id);
  const [post] = result.data.posts;
  return (
    <>
      <h1>Post</h1>
      {post ? (
        <>
          <PostCard post={post} isComplete={result.complete} />
          <h2>Comments</h2>
          {me ? (
            <LineForm
              draftKey={`comment/${id}`}
              label="Write a comment"
              action="Comment"
              onSend={(text) => addComment(me.id, id, null, text)}
            />
          ) : (
            <a href="#/sign-in">Sign in to comment</a>
          )}
          <Comments post={post} parentId={null} />
        </>
      ) : (
        <NoRows state={result}>
          <Empty state="refused" title="This post is not available" hint="It may be deleted, or private." />
        </NoRows>
      )}
    </>
  );
}

/** Each level is a query of its own, so replies are fetched only when they are opened. */
function Comments({ post, parentId }: { post: Post; parentId: string | null }) {
  const list = useComments(post.id, parentId);
  const look = parentId
    ? { label: 'Replies', className: 'replies', empty: null, reversed: true }
    : { label: 'Comments', empty: <Empty title="No comments yet" /> };
  return (
    <Listing list={list} {...look}>
      {(comment) => <Comment post={post} comment={comment} />}
    </Listing>
  );
}

function Comment({ post, comment }: { post: Post; comment: ShownComment }) {
  const me = use(Me);
  const [isOpen, setOpen] = useState(false);
  const draftKey = `reply/${comment.id}`;
  const [isReplying, setReplying] = useState(Boolean(use(Drafts)?.get(draftKey)));
  const { replies } = comment.$count;
  const isDeleted = comment.deletedById !== null;
  const actions = useRef<HTMLDivElement>(null);
  function remove(myId: string) {
    // Delete is about to go. If the comment stays for its replies, their button keeps the focus here.
    actions.current?.querySelector<HTMLElement>('.show-replies')?.focus();
    deleteComment(myId, comment.id);
  }
  return (
    <Item className="comment">
      {isDeleted ? (
        <p className="muted">This comment was deleted.</p>
      ) : (
        <>
          <div className="row">
            <Person of={comment.author} size="2rem">
              · <Time of={comment.createdAt} />
            </Person>
            {comment.$unsent && <span className="badge waiting">Waiting</span>}
            {comment.authorId !== me?.id && <ReportButton about="comments" targetId={comment.id} />}
          </div>
          <p className="words">{comment.text}</p>
        </>
      )}
      <div className="row actions" ref={actions}>
        {me && !isDeleted && (
          <button
            type="button"
            className="button quiet small"
            aria-expanded={isReplying}
            onClick={() => setReplying(!isReplying)}
          >
            Reply
          </button>
        )}
        {replies > 0 && (
          <button
            type="button"
            className="button quiet small show-replies"
            aria-expanded={isOpen}
            onClick={() => setOpen(!isOpen)}
          >
            {isOpen ? 'Hide' : 'Show'} {replies} {replies === 1 ? 'reply' : 'replies'}
          </button>
        )}
        {me && !isDeleted && [comment.authorId, post.authorId].includes(me.id) && (
          <button type="button" className="button quiet small" onClick={() => remove(me.id)}>
            Delete
          </button>
        )}
      </div>
      {isOpen && <Comments post={post} parentId={comment.id} />}
      {me && isReplying && (
        <LineForm
          draftKey={draftKey}
          label="Write a reply"
          action="Send"
          autoFocus
          onSend={(text) => addComment(me.id, post.id, comment.id, text).then(() => setOpen(true))}
        />
      )}
    </Item>
  );
}
