export const STORES = {
  postgres: 'PostgreSQL',
  mysql: 'MySQL',
  mariadb: 'MariaDB',
  redis: 'Redis',
  mongodb: 'MongoDB',
  dynamodb: 'DynamoDB Local',
  cassandra: 'Cassandra',
};

/** The store, in `src/stores`, that runs on one of those servers. */
export const storeOn = (server) => (server === 'mariadb' ? 'mysql' : server);

export const LIBRARIES = {
  tidewater: { label: 'Tidewater', manifest: '../package.json' },
  relay: { label: 'the bare relay' },
  rxdb: { label: 'RxDB', manifest: 'node_modules/rxdb/package.json' },
  ...Object.fromEntries(Object.entries(STORES).map(([name, label]) => [name, { label }])),
};

// The numbers of devices grow with `--rows`: 200 and 5,000 by default.
export const writersFor = (rows) => 10 * Math.ceil(rows / 5000);
export const crowdFor = (rows) => Math.max(100, 2 * Math.ceil(rows / 40));

export const WORKLOADS = {
  download: { libraries: ['tidewater', 'rxdb'] },
  'download-all': { libraries: ['tidewater'] },
  latency: { libraries: ['tidewater', 'relay'] },
  throughput: { libraries: ['tidewater', 'relay', ...Object.keys(STORES)] },
  'two-nodes': { libraries: Object.keys(STORES) },
  commits: { libraries: ['tidewater', ...Object.keys(STORES)] },
  crowd: { libraries: ['tidewater'] },
  bytes: { libraries: ['tidewater'] },
};
