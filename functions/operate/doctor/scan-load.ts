// How much of Redis's time the schedules take. It counts only the SCAN, which every tick pays for whatever it finds.

import { allFinished, groupBy, sum } from '../../base/collections';
import { formatDuration } from '../../base/duration';
import { maxLoadOf } from '../../job/connections';
import type { Job } from '../../job/job';
import { nextTick } from '../../job/next-tick';
import { parseSchedule } from '../../job/schedule';
import type { RedisClient } from '../../redis/client/client';
import { LOAD_RIGHTS } from '../../redis/client/load-cap';
import type { RedisNode } from '../../redis/client/topology';
import { countKeys } from '../../redis/scan/pages';
import type { NamedJob } from '../../run/plan';
import { usesScan } from '../../run/scan/shards';
import { aclCommand, type Finding } from './findings';

const HIGH_SHARE = 0.05;
const PAGES_TO_TIME = 5;
const KEYS_PER_PAGE = 1000;
/** No Redis scans a page faster. A network's jitter can hide all of a page's time. */
const LEAST_PAGE_MS = 0.05;
const TICKS_TO_AVERAGE = 14;

export async function checkScanLoad(client: RedisClient, jobs: NamedJob[]): Promise<Finding[]> {
  const findings = await checkCap(client);
  const scheduled = jobs.map(({ job }) => job).filter((job) => usesScan(job) && ticksPerMs(job) > 0);
  if (scheduled.length === 0) return findings;
  const passMs = Math.max(...(await allFinished(client.topology.nodes.map(timePass))));
  const shareOf = (some: Job[]): number => passMs * sum(some.map(ticksPerMs));
  const groups = groupBy(scheduled, ({ schedule, timezone }) => JSON.stringify([parseSchedule(schedule), timezone]));
  const [apart, together] = [shareOf(scheduled), shareOf([...groups.values()].map(([first]) => first))];
  const sharing =
    percent(together) === percent(apart)
      ? ''
      : `, or ${percent(together)} if jobs with one schedule share it, as they do under serve or groupSchedules`;
  const message = `One SCAN of all keys takes a node about ${formatDuration(Math.ceil(passMs))}. The schedules take ${percent(apart)} of Redis's time for that${sharing}.`;
  const cap = maxLoadOf(client.settings);
  if (apart < (cap ?? HIGH_SHARE)) return [...findings, { level: 'ok', subject: 'redis', message }];
  const fix = cap
    ? 'That is more than redis.maxLoad, so runs will fall behind. Give the jobs a keySet, or run them less often.'
    : 'Set redis.maxLoad (such as 25%) to spread that out, give the jobs a keySet so that they need no SCAN, or run them less often.';
  return [...findings, { level: 'warning', subject: 'redis', message, fix }];
}

async function checkCap({ topology, settings }: RedisClient): Promise<Finding[]> {
  const { cap } = topology.nodes[0].connection;
  if (!cap || (await cap.seesOtherProcesses())) return [];
  const message = 'Processes cannot count each other here, so each may use all of redis.maxLoad.';
  return [{ level: 'warning', subject: 'redis', message, fix: aclCommand(settings, LOAD_RIGHTS) }];
}

function ticksPerMs({ schedule, timezone }: Job): number {
  const parsed = parseSchedule(schedule);
  const ticks: number[] = [];
  for (
    let tick = nextTick(parsed, Date.now(), timezone);
    tick && ticks.length <= TICKS_TO_AVERAGE;
    tick = nextTick(parsed, tick, timezone)
  )
    ticks.push(tick);
  return ticks.length < 2 ? 0 : (ticks.length - 1) / (ticks[ticks.length - 1] - ticks[0]);
}

/** From the quickest of a few pages, since noise only ever adds. 0 if this user may not scan, which is told elsewhere. */
async function timePass(node: RedisNode): Promise<number> {
  const { connection } = node;
  const pages = Math.max((await countKeys(node)) / KEYS_PER_PAGE, 1);
  const scan = (from: string, count: number): Promise<unknown[]> =>
    connection.exchange([['SCAN', from, 'MATCH', 'sluice:none*', 'COUNT', String(count)]]);
  let [cursor, pageMs] = ['0', Number.POSITIVE_INFINITY];
  for (let timed = 0; timed < Math.min(PAGES_TO_TIME, Math.floor(pages)); timed++) {
    const start = performance.now();
    const [reply] = await scan(cursor, KEYS_PER_PAGE);
    if (!Array.isArray(reply)) return 0;
    pageMs = Math.min(pageMs, performance.now() - start);
    // The connection times this too, which matters if its first round trips were all slow.
    await scan(cursor, 1);
    cursor = String(reply[0]);
  }
  return Math.max(pageMs - connection.quickestMs, LEAST_PAGE_MS) * pages;
}

function percent(share: number): string {
  return share < 0.001 ? 'under 0.1%' : `${(share * 100).toFixed(share < 0.1 ? 1 : 0)}%`;
}
