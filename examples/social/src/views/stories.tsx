import { useState } from 'react';
import { Dialog } from '../../../shared/react/dialog.tsx';
import { Icon } from '../../../shared/react/icon.tsx';
import { useStorytellers } from '../hooks.ts';
import type { Profile } from '../schema.ts';
import { deleteStory, publishStory } from '../writes.ts';
import { Composer } from './composer.tsx';
import { PLUS } from './icons.ts';
import { Face } from './person.tsx';
import { Photo } from './pictures.tsx';
import { ReportButton } from './report.tsx';
import { Time } from './time.tsx';

/** No timer is needed here: a story leaves the query when it expires, online or not. */
export function Stories({ me }: { me: Profile }) {
  const profiles = useStorytellers(me.id);
  const [isWriting, setWriting] = useState(false);
  const [openId, setOpenId] = useState<string>();
  const open = profiles.find(({ id }) => id === openId);
  if (openId && !open) setOpenId(undefined);
  return (
    <section className="stories" aria-label="Stories">
      <button type="button" onClick={() => setWriting(true)}>
        <span className="ring new">
          <Icon path={PLUS} />
        </span>
        New story
      </button>
      {profiles.map((profile) => (
        <button key={profile.id} type="button" onClick={() => setOpenId(profile.id)}>
          <span className="ring">
            <Face of={profile} size="3rem" />
          </span>
          <span className="truncate">{profile.id === me.id ? 'You' : profile.name}</span>
        </button>
      ))}
      {isWriting && (
        <Dialog title="New story" onClose={() => setWriting(false)}>
          <Composer
            into="stories"
            label="Gone in 24 hours"
            action="Share"
            onSave={(draft) => publishStory(me.id, draft).then(() => setWriting(false))}
          />
        </Dialog>
      )}
      {open && (
        <Dialog
          title={`Stories by ${open.name}${open.isDemo ? ' (demo)' : ''}`}
          onClose={() => setOpenId(undefined)}
        >
          {open.stories.map((story) => (
            <div key={story.id} className="stack">
              {story.picture && <Photo picture={story.picture} />}
              {story.text && <p className={story.picture ? 'words' : 'words story'}>{story.text}</p>}
              <div className="row">
                <p className="grow muted small">
                  Until <Time of={story.expiresAt} />
                </p>
                {open.id === me.id ? (
                  <button
                    type="button"
                    className="button quiet small"
                    onClick={() => {
                      // Undo is offered on the page, which is out of reach behind a dialog.
                      setOpenId(undefined);
                      deleteStory(story.id);
                    }}
                  >
                    Delete
                  </button>
                ) : (
                  <ReportButton about="stories" targetId={story.id} />
                )}
              </div>
            </div>
          ))}
        </Dialog>
      )}
    </section>
  );
}
