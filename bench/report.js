import { readFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { LIBRARIES, PEERS } from './catalog.js';
import { projectCount } from './rows.js';

const NONE = '–';

/**
 * The lines of the table. `target` is the least ratio of the best peer's figure to Tidewater's.
 * `ours` names the workload of Tidewater's figure, where it is not that of the peers.
 */
function lines(queries) {
  const writes = (label, workload, more) => [
    { label, workload, figure: 'listener', unit: 'µs', ...more },
    { label: '↳ until the write resolves too', workload, figure: 'resolved', unit: 'µs', ours: more?.ours },
  ];
  return [
    ...writes(`edit a title, ${queries} queries open`, 'edit', { target: 3 }),
    ...writes('edit a title, one query open', 'edit-one', { growsInto: 'edit', atMost: 2 }),
    ...writes('reorder or leave the window', 'reorder', { target: 3 }),
    ...writes('add a comment to the feed, as one query', 'feed', { target: 5 }),
    ...writes("the same, the peers' feed assembled by the app", 'feed-assembled', { ours: 'feed' }),
    { label: `open ${queries} queries`, workload: 'load', figure: 'open', unit: 'ms', target: 3 },
    { label: 'insert all rows', workload: 'load', figure: 'insert', unit: 'ms', target: 2 },
    { label: 'heap after that', workload: 'load', figure: 'insertHeap', unit: 'MB', target: 1 },
    { label: `heap with ${queries} queries open`, workload: 'load', figure: 'openHeap', unit: 'MB' },
  ];
}

/** The Markdown that a run prints. */
export function report(samples, options) {
  const read = (workload, library, figure) =>
    median(
      samples
        .filter((sample) => sample.workload === workload && sample.library === library)
        .map((sample) => sample.figures[figure]),
    );
  const labels = Object.values(LIBRARIES).map(({ label }) => label);
  const head = ['workload', ...labels, 'best peer', 'ratio', 'target', 'met'];
  const body = lines(format(projectCount(options.rows)))
    .filter((line) => samples.some((sample) => sample.workload === line.workload))
    .map((line) => cells(line, read, options));
  const table = [head, head.map(() => '---'), ...body].map((row) => `| ${row.join(' | ')} |`);
  return [...table, '', ...notes(samples, options)].join('\n');
}

function cells(line, read, { libraries }) {
  const ours = read(line.ours ?? line.workload, 'tidewater', line.figure);
  const peers = PEERS.map((name) => ({ name, value: read(line.workload, name, line.figure) }));
  const figures = [ours, ...peers.map(({ value }) => value)].map((value) =>
    value === undefined ? NONE : `${format(value)} ${line.unit}`,
  );
  if (line.growsInto) {
    const growth = read(line.growsInto, 'tidewater', line.figure) / ours;
    const target = `all open ÷ one ≤ ${line.atMost}×`;
    return [line.label, ...figures, NONE, times(growth), target, verdict(growth, growth <= line.atMost)];
  }
  const [best] = peers.filter(({ value }) => value !== undefined).sort((a, b) => a.value - b.value);
  const ratio = best?.value / ours;
  // A peer that was left out might have been the best.
  const judged = line.target && PEERS.every((name) => libraries.includes(name));
  return [
    line.label,
    ...figures,
    best ? LIBRARIES[best.name].label : NONE,
    // Rounded down, so that a near miss does not read as the target.
    times(Math.floor(ratio * 100) / 100),
    line.target ? `≥ ${line.target}×` : NONE,
    judged ? verdict(ratio, ratio >= line.target) : NONE,
  ];
}

function notes(samples, { libraries, rows, runs, profile }) {
  const versions = libraries.map((name) => {
    const { label, manifest } = LIBRARIES[name];
    return `${label} ${JSON.parse(readFileSync(new URL(manifest, import.meta.url), 'utf8')).version}`;
  });
  const counts = writeCounts(samples);
  return [
    "- A write is timed until its listener is called. The ratio is the best peer's figure ÷ Tidewater's.",
    `- ${format(rows)} rows; ${runs === 1 ? 'one run' : `medians of ${runs} runs`}.`,
    counts && `- Writes timed in a run: ${counts}.`,
    `- ${versions.join(', ')}.`,
    `- Node ${process.versions.node} on ${process.platform} ${process.arch}; ${cpus()[0]?.model.trim()}, ` +
      `${availableParallelism()} cores, ${Math.round(totalmem() / 2 ** 30)} GiB.`,
    profile && '- Tidewater ran under the profiler, which slows it.',
  ].filter(Boolean);
}

/** Such as "edit 5,000 (RxDB 100)": the first library's count, and those that differ from it. */
function writeCounts(samples) {
  const timed = samples.filter(({ figures }) => figures.writes);
  return [...new Set(timed.map(({ workload }) => workload))]
    .map((workload) => {
      const own = timed.filter((sample) => sample.workload === workload);
      const usual = own[0].figures.writes;
      const others = own
        .filter(({ figures }) => figures.writes !== usual)
        .map(({ library, figures }) => ` (${LIBRARIES[library].label} ${format(figures.writes)})`);
      return `${workload} ${format(usual)}${[...new Set(others)].join('')}`;
    })
    .join(', ');
}

function median(values) {
  if (values.length === 0) return undefined;
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

const format = (value) => value.toLocaleString('en-US', { maximumFractionDigits: value < 100 ? 1 : 0 });
const times = (ratio) => (Number.isNaN(ratio) ? NONE : `${ratio.toFixed(2)}×`);
const verdict = (ratio, met) => (Number.isNaN(ratio) ? NONE : met ? 'yes' : '**no**');
