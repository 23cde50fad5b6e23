import { format, markdown, NONE, notes, reader, times, verdict } from '../table.js';
import { crowdFor, LIBRARIES, STORES, writersFor } from './catalog.js';

export function report(samples, options) {
  const read = reader(samples);
  const own = (workload, figure) => read(workload, 'tidewater', figure);
  const shown = (value, unit) =>
    value === undefined ? NONE : `${unit === 'ms' && value < 10 ? value.toFixed(2) : format(value)} ${unit}`;
  const line = (name, value, unit, beside, base, target, meets) => {
    const ratio = value / base;
    return [
      name,
      shown(value, unit),
      `${beside}: ${shown(base, unit)}`,
      times(ratio),
      target,
      verdict(ratio, meets(ratio)),
    ];
  };
  const [small, rate, row] = [own('download', 'time'), own('throughput', 'rate'), own('bytes', 'row')];
  const writes = `confirmed writes, ${format(writersFor(options.rows))} devices`;
  const targets = [
    line(
      `first download of ${format(options.rows / 10)} rows`,
      small,
      'ms',
      'RxDB',
      read('download', 'rxdb', 'time'),
      '0.5× or less',
      (r) => r <= 0.5,
    ),
    line(
      'the same of ten times as many',
      own('download-all', 'time'),
      'ms',
      'the above',
      small,
      '10× or less',
      (r) => r <= 10,
    ),
    line(
      'a write, until another device shows it',
      own('latency', 'time'),
      'ms',
      'relay',
      read('latency', 'relay', 'time'),
      '1.5× or less',
      (r) => r <= 1.5,
    ),
    line(writes, rate, '/s', 'relay', read('throughput', 'relay', 'rate'), '0.5× or more', (r) => r >= 0.5),
    line(
      'the same on PostgreSQL',
      read('throughput', 'postgres', 'rate'),
      '/s',
      'the above',
      rate,
      '0.5× or more',
      (r) => r >= 0.5,
    ),
    line(
      `a write's latency with ${format(crowdFor(options.rows))} devices`,
      own('crowd', 'many'),
      'ms',
      'with 50',
      own('crowd', 'few'),
      '2× or less',
      (r) => r <= 2,
    ),
    line(
      'memory for an idle device',
      own('crowd', 'kilobytes'),
      'kB',
      'limit',
      100,
      'under 1×',
      (r) => r < 1,
    ),
    line(
      'to change one short field, up',
      own('bytes', 'up'),
      'bytes',
      'the row',
      row,
      'under 0.1×',
      (r) => r < 0.1,
    ),
    line('the same, down', own('bytes', 'down'), 'bytes', 'the row', row, 'under 0.1×', (r) => r < 0.1),
    line(
      'to reconnect with nothing changed',
      own('bytes', 'reconnect'),
      'bytes',
      'limit',
      2000,
      'under 1×',
      (r) => r < 1,
    ),
  ];
  const stores = Object.entries({ tidewater: 'the SQLite file', ...STORES }).map(([name, label]) => [
    label,
    shown(read('commits', name, 'rate'), '/s'),
    shown(read('throughput', name, 'rate'), '/s'),
    shown(read('two-nodes', name, 'rate'), '/s'),
  ]);
  return [
    ...markdown(['workload', 'Tidewater', 'beside', 'ratio', 'target', 'met'], targets),
    '',
    ...markdown(['store', 'commits, one device', writes, 'the same on two nodes'], stores),
    '',
    ...notes(samples, options, LIBRARIES),
  ].join('\n');
}
