import { useState } from 'react';
import { dateOf, dayOf } from '../../../shared/days.ts';
import { Empty } from '../../../shared/react/empty.tsx';
import { useFocusHandover } from '../../../shared/react/focus-handover.ts';
import { CLOSE, Icon } from '../../../shared/react/icon.tsx';
import { type Save, useSave } from '../../../shared/react/save.tsx';
import { formatDate, monthOf } from '../days.ts';
import { type ListedEvent, useDevice, useMonth } from '../queries.ts';
import { KINDS } from '../schema.ts';
import { markDone, removeEvent } from '../writes.ts';
import { ICONS, LABELS } from './kinds.ts';
import { Planner } from './planner.tsx';
import { Waiting } from './waiting.tsx';

const named = (day: string) => formatDate(dateOf(day), { weekday: 'long', day: 'numeric', month: 'long' });

export function Calendar({ day }: { day: string }) {
  const { month, agenda, isKnown } = useMonth(day);
  const [isPlanning, setPlanning] = useState(false);
  const { save, problem } = useSave();
  const today = dayOf(new Date());
  return (
    <>
      <div className="row">
        <h1 className="grow">Calendar</h1>
        <a className="button" href="#/calendar">
          Today
        </a>
        <button type="button" className="button primary" onClick={() => setPlanning(true)}>
          Plan
        </button>
      </div>
      {problem}
      <div className="calendar">
        <section className="card stack" aria-label="Month">
          <div className="row">
            <h2 className="grow">{formatDate(dateOf(day), { month: 'long', year: 'numeric' })}</h2>
            <a className="icon-button" href={`#/calendar/${monthOf(day, -1)}`} aria-label="Previous month">
              <Icon path={ICONS.earlier} />
            </a>
            <a className="icon-button" href={`#/calendar/${monthOf(day, 1)}`} aria-label="Next month">
              <Icon path={ICONS.later} />
            </a>
          </div>
          <div className="month">
            {month.slice(0, 7).map((each) => (
              <span key={each.day} className="muted" aria-hidden="true">
                {formatDate(dateOf(each.day), { weekday: 'short' })}
              </span>
            ))}
            {month.map(({ day: each, events }) => (
              <a
                key={each}
                href={`#/calendar/${each}`}
                aria-label={
                  isKnown || events.length > 0 ? `${named(each)}, ${events.length} planned` : named(each)
                }
                aria-current={each === day ? 'true' : undefined}
                data-today={each === today || undefined}
                data-outside={monthOf(each) !== monthOf(day) || undefined}
              >
                {dateOf(each).getDate()}
                <span className="dots">
                  {KINDS.map(
                    (kind) =>
                      events.some((event) => event.kind === kind) && <i key={kind} className={kind} />,
                  )}
                </span>
              </a>
            ))}
          </div>
          <p className="dots legend muted small" aria-hidden="true">
            {KINDS.map((kind) => (
              <span key={kind}>
                <i className={kind} /> {LABELS[kind]}
              </span>
            ))}
          </p>
        </section>
        <section className="card flush agenda" aria-label="Day" tabIndex={-1}>
          <h2>{named(day)}</h2>
          <ul className="rows">
            {agenda.map((event) => (
              <Entry key={event.id} event={event} save={save} />
            ))}
          </ul>
          {agenda.length === 0 &&
            (isKnown ? (
              <Empty title="Nothing planned" hint="Plan a walk, a meal or a vet visit." />
            ) : (
              <Waiting />
            ))}
        </section>
      </div>
      {isPlanning && <Planner day={day} onClose={() => setPlanning(false)} />}
    </>
  );
}

function Entry({ event, save }: { event: ListedEvent; save: Save }) {
  const device = useDevice();
  const { id, kind, dog, done, doneBy } = event;
  const title = `${LABELS[kind]}: ${dog?.name ?? 'a removed dog'}`;
  const time = formatDate(event.at, { timeStyle: 'short' });
  return (
    <li className="row" ref={useFocusHandover<HTMLLIElement>()}>
      <label className="row grow">
        <input
          type="checkbox"
          checked={done}
          onChange={() => save(markDone(device, id, !done, event.doneById))}
        />
        <span className={`kind ${kind}`}>
          <Icon path={ICONS[kind]} />
        </span>
        <span className="grow">
          <strong>{title}</strong>
          <span className="muted small">{[time, event.note].filter(Boolean).join(' · ')}</span>
          {done && <span className="badge good">{doneBy ? `Done by ${doneBy.name}` : 'Done'}</span>}
        </span>
      </label>
      <button
        type="button"
        className="icon-button"
        aria-label={`Remove ${title}, ${time}`}
        onClick={() => save(removeEvent(device, id))}
      >
        <Icon path={CLOSE} />
      </button>
    </li>
  );
}
