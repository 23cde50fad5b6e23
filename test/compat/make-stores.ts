// Adds the stores' fixtures to a release's folder: npx tsx test/compat/make-stores.ts <name> [store...]
// It starts each database as the service tests do, and reads it back with its own driver or dump tool.
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { MongoClient } from 'mongodb';
import { cassandraStore } from '../../src/stores/cassandra/index.ts';
import { dynamodbStore } from '../../src/stores/dynamodb/index.ts';
import { mongodbStore } from '../../src/stores/mongodb/index.ts';
import { mysqlStore } from '../../src/stores/mysql/index.ts';
import { postgresStore } from '../../src/stores/postgres/index.ts';
import { redisStore } from '../../src/stores/redis/index.ts';
import { startCassandra } from '../services/servers/cassandra.ts';
import { dynamodbConfig, startDynamodb } from '../services/servers/dynamodb.ts';
import { startMongodb } from '../services/servers/mongodb.ts';
import { startMariadb, startMysql } from '../services/servers/mysql.ts';
import { startPostgres } from '../services/servers/postgres.ts';
import { startRedis } from '../services/servers/redis.ts';
import { dumpCassandra } from '../services/stores/dumps/cassandra.ts';
import { dumpDynamodb } from '../services/stores/dumps/dynamodb.ts';
import { dumpMongodb } from '../services/stores/dumps/mongodb.ts';
import { dumpMysql, PREFIX } from '../services/stores/dumps/mysql.ts';
import { dumpPostgres, SCHEMA } from '../services/stores/dumps/postgres.ts';
import { dumpRedis } from '../services/stores/dumps/redis.ts';
import { fold, unfold } from '../services/stores/dumps/text.ts';
import { adoptTables } from './adopted-story.ts';
import { FIXTURES, releases } from './server.ts';
import { STORE_FILES, tell } from './store-story.ts';

const NAME = 'fixture';

const databases = {
  postgres: {
    start: startPostgres,
    store: (url) => postgresStore({ url, schema: SCHEMA }),
    dump: dumpPostgres,
  },
  'postgres-adopted': { start: startPostgres, story: adoptTables, dump: dumpPostgres },
  mysql: { start: startMysql, store: (url) => mysqlStore({ url, prefix: PREFIX }), dump: dumpMysql },
  mariadb: { start: startMariadb, store: (url) => mysqlStore({ url, prefix: PREFIX }), dump: dumpMysql },
  redis: {
    start: startRedis,
    store: (url) => redisStore({ url, prefix: NAME }),
    dump: (url) => dumpRedis(url, NAME),
  },
  mongodb: {
    start: startMongodb,
    store: (url) => mongodbStore({ url, database: NAME }),
    dump(url) {
      const client = new MongoClient(url);
      return dumpMongodb(client.db(NAME)).finally(() => client.close());
    },
  },
  dynamodb: {
    start: startDynamodb,
    store: (url) => dynamodbStore({ client: dynamodbConfig(url), prefix: NAME }),
    dump(url) {
      const client = new DynamoDBClient(dynamodbConfig(url));
      return dumpDynamodb(client, NAME).finally(() => client.destroy());
    },
  },
  cassandra: {
    start: startCassandra,
    store: (url) => cassandraStore({ url, keyspace: NAME }),
    dump: (url) => dumpCassandra(url, NAME),
  },
};

const [release, ...chosen] = process.argv.slice(2);
if (!releases('').includes(release)) throw new Error('Name a folder that another script has made.');
const out = `${FIXTURES}${release}/stores/`;
mkdirSync(out, { recursive: true });
for (const name of chosen.length > 0 ? chosen : Object.keys(databases)) {
  if (!Object.hasOwn(databases, name)) throw new Error(`Name one of ${Object.keys(databases).join(', ')}.`);
  const file = out + STORE_FILES[name];
  if (existsSync(file)) throw new Error(`${file} stands for data that users have. Never make it again.`);
  const { start, store, story, dump } = databases[name];
  if (!story && !releases().includes(release)) throw new Error(`For ${name}, run make.ts first.`);
  const { url, stop } = await start();
  const dataDir = mkdtempSync(join(tmpdir(), 'tidewater-'));
  try {
    await (story ? story(url, dataDir) : tell(release, name, store(url), dataDir));
    const text = await dump(url);
    if (unfold(fold(text)) !== text) throw new Error('The dump holds a sign that `fold` uses.');
    writeFileSync(file, fold(text));
  } finally {
    await stop();
    rmSync(dataDir, { recursive: true });
  }
}
