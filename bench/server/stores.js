// The servers of the test suites, each with the options of its store.

import { startCassandra } from '../../test/services/servers/cassandra.ts';
import { dynamodbConfig, startDynamodb } from '../../test/services/servers/dynamodb.ts';
import { startMongodb } from '../../test/services/servers/mongodb.ts';
import { startMariadb, startMysql } from '../../test/services/servers/mysql.ts';
import { startPostgres } from '../../test/services/servers/postgres.ts';
import { startRedis } from '../../test/services/servers/redis.ts';

const SERVERS = {
  postgres: startPostgres,
  mysql: startMysql,
  mariadb: startMariadb,
  redis: startRedis,
  mongodb: startMongodb,
  dynamodb: startDynamodb,
  cassandra: startCassandra,
};

export async function start(name) {
  const { url, stop } = await SERVERS[name]();
  return { stop, options: name === 'dynamodb' ? { client: dynamodbConfig(url) } : { url } };
}
