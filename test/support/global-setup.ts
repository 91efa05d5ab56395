import { goOffline } from './offline';
import { PostgresServer } from './postgres';
import { makeFolder } from './processes';
import { findTool, lambdaNode } from './tools';

export default async function setup({ provide }) {
  goOffline();
  // Fetched here if need be, so that test files do not race to.
  findTool('redis-server');
  findTool('pgbouncer');
  lambdaNode();
  process.env.TEST_CODE_CACHE = makeFolder();
  const postgres = await PostgresServer.start();
  provide('postgresPort', postgres.port);
  return () => postgres.stop();
}
