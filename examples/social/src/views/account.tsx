import { useState } from 'react';
import { changesTo } from '../../../shared/changes.ts';
import { auth } from '../db.ts';
import { MODERATOR } from '../demo.ts';
import { type Profile, USERNAME } from '../schema.ts';
import { type ProfileForm as Fields, saveProfile, sendCode } from '../writes.ts';
import { useDraft } from './drafts.ts';
import { Form } from './form.tsx';

export function SignIn() {
  const [sent, setSent] = useState<{ email: string; code: string | null }>();
  return (
    <section className="card narrow stack">
      <h1>Sign in</h1>
      {sent ? (
        <Form
          key="code"
          onSubmit={(field) => auth.signInWithCode({ email: sent.email, code: field('code') })}
        >
          <p className="notice accent">
            {sent.code ? (
              <span>
                Demo mailbox of {sent.email}: your code is <b>{sent.code}</b>
              </span>
            ) : (
              'This demo sends no mail. The server has printed your code.'
            )}
          </p>
          <label className="field">
            Code
            {/* biome-ignore lint/a11y/noAutofocus: the field that had the focus has just gone. */}
            <input name="code" required autoFocus inputMode="numeric" autoComplete="one-time-code" />
          </label>
          <button type="submit" className="button primary">
            Sign in
          </button>
          <button type="button" className="button quiet" onClick={() => setSent(undefined)}>
            Use another address
          </button>
        </Form>
      ) : (
        <Form
          onSubmit={async (field) => {
            const email = field('email').toLowerCase();
            setSent({ email, code: await sendCode(email) });
          }}
        >
          <p className="muted">
            A new address gets an account. Make one up at example.com, and its code shows on this page, to
            anyone who asks. {MODERATOR} decides reports.
          </p>
          <label className="field">
            Email
            <input name="email" type="email" required autoComplete="email" placeholder="ann@example.com" />
          </label>
          <button type="submit" className="button primary">
            Send me a code
          </button>
        </Form>
      )}
    </section>
  );
}

/** Makes the profile of account `id`, or changes it. */
export function ProfileForm({ id, profile }: { id: string; profile: Profile | null }) {
  // Only what the user has touched is kept, and it is shown over the live profile.
  const [edits, setEdits] = useDraft<Partial<Fields>>(profile ? 'profile' : undefined, () => ({}));
  const [saved, setSaved] = useState<Fields>();
  const shown = { username: '', name: '', bio: '', isPrivate: false, ...profile, ...edits };
  const edit = (changes: Partial<Fields>) => setEdits((now) => ({ ...now, ...changes }));
  // A draft may be from days ago, and must not pass for what the account is.
  const isChanged = profile && Object.keys(changesTo(profile, edits)).length > 0;
  const isDone = saved && Object.keys(changesTo(shown, saved)).length === 0;
  return (
    <Form
      onSubmit={async () => {
        setSaved(undefined);
        const form = {
          username: shown.username.toLowerCase(),
          name: shown.name.trim(),
          bio: shown.bio.trim(),
          isPrivate: shown.isPrivate,
        };
        await saveProfile(id, profile, form);
        // What was typed during the wait stays.
        setEdits((now) => (now === edits ? {} : now));
        setSaved(form);
      }}
    >
      <label className="field">
        Name
        <input
          name="name"
          required
          pattern=".*\S.*"
          maxLength={50}
          value={shown.name}
          onChange={({ target }) => edit({ name: target.value })}
        />
      </label>
      <label className="field">
        Username
        <input
          name="username"
          required
          autoCapitalize="none"
          pattern={USERNAME.source}
          title="3 to 20 small letters, digits or _"
          value={shown.username}
          onChange={({ target }) => edit({ username: target.value })}
        />
      </label>
      <label className="field">
        About you
        <textarea
          name="bio"
          rows={2}
          maxLength={160}
          value={shown.bio}
          onChange={({ target }) => edit({ bio: target.value })}
        />
      </label>
      <label className="row">
        <input
          name="isPrivate"
          type="checkbox"
          checked={shown.isPrivate}
          onChange={({ target }) => edit({ isPrivate: target.checked })}
        />
        Private: I accept each follower
      </label>
      <div className="row">
        <button type="submit" className="button primary">
          {profile ? 'Save' : 'Create profile'}
        </button>
        <span className="muted small" role="status">
          {isChanged ? 'Not saved yet' : isDone && 'Saved'}
        </span>
      </div>
    </Form>
  );
}
