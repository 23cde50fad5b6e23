import { seeded } from '../../shared/random.ts';
import type { Label, Priority, Role, Status } from '../src/schema.ts';

export const WORKSPACE = { id: 'harbour', name: 'Harbour (demo)', prefix: 'HAR' };

export const TEAM: Record<string, Role> = {
  ann: 'admin',
  bob: 'editor',
  cleo: 'viewer',
  farah: 'editor',
  gus: 'editor',
  hana: 'editor',
};

const words = (text: string) => text.split(/,\s+/);

const PARTS =
  words(`timetable, seat map, boarding pass, checkout, tide chart, route planner, fare table, crew roster,
  weather banner, refund form, season ticket, cargo manifest, berth booking, delay alert, sign-in page, receipt,
  harbour map, cabin picker, gift card, waiting list, luggage tag, departure board, survey, newsletter`);
const PLACES =
  words(`on small phones, in dark mode, after midnight, for groups, when offline, on slow networks, in Safari,
  on the kiosk, for night crossings, during storms, with a screen reader, on tablets, for cyclists, in the printed view`);
const TITLES: Record<Label, readonly string[]> = {
  bug: words(`The # is blank, The # shows old prices, The # flickers, The # loses its place, The # crashes,
    Wrong dates in the #, The # loads twice`),
  feature: words('Share the #, Add filters to the #, Export the #, Remember the last #, Translate the #'),
  design: words('Simplify the #, Larger type for the #, New icons for the #, Rethink the #'),
  chore: words('Test the #, Speed up the #, Log errors of the #, Document the #'),
};
// Made-up names of ports, of which each is in few titles: 16³ of them.
const SYLLABLES = words('ar, bel, cor, dun, el, fal, gar, hol, ist, kir, lor, mar, nor, ost, sel, vik');

// A value that is listed twice is drawn twice as often.
const STATUSES = words(
  'backlog, backlog, backlog, todo, todo, started, started, review, done, done, done',
) as Status[];
const PRIORITIES = words('none, none, low, low, medium, medium, medium, high, high, urgent') as Priority[];
const LABELS = words('bug, bug, feature, feature, design, chore') as Label[];
const ASSIGNEES = [null, ...Object.keys(TEAM).filter((id) => TEAM[id] !== 'viewer')];

/** Makes up issues for the demo workspace, the same ones each time for one seed. */
export function generateIssues(seed: number, count: number) {
  const { pick } = seeded(seed);
  return Array.from({ length: count }, () => {
    const label = pick(LABELS);
    const port = pick(SYLLABLES) + pick(SYLLABLES) + pick(SYLLABLES);
    const place = pick([pick(PLACES), `at ${port[0]!.toUpperCase()}${port.slice(1)}`]);
    return {
      workspaceId: WORKSPACE.id,
      title: `${pick(TITLES[label]).replace('#', pick(PARTS))} ${place}`,
      status: pick(STATUSES),
      priority: pick(PRIORITIES),
      assigneeId: pick(ASSIGNEES),
      label,
    };
  });
}
