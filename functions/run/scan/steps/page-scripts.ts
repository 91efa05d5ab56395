// Lets the script that scans a page also take its keys, where that is safe and for as long as it is faster.

import type { Bytes } from '../../../base/bytes';
import { escapeGlob } from '../../../job/names/glob';
import type { PrevalidatedNames } from '../../../mapping/prevalidation';
import type { Claims } from '../../../redis/claim/claims';
import { locateItems } from '../../../redis/claim/entry';
import { type PageRequest, type PageResult, type PageScript, pageArgs } from '../../../redis/claim/page-script';
import type { RedisClient } from '../../../redis/client/client';
import { Refusal } from '../../../redis/client/errors';
import { scriptScopeOf } from '../../../redis/client/scripts';
import { type Scanner, type Shard, sendScan } from '../../../redis/scan/pages';
import type { Visit } from '../../../redis/types/reader';
import type { Tally } from '../../../rows/tally';
import type { Batch } from '../batch';
import type { ScanStep, StepContext } from './step';

/** A shard with fewer pages has nothing to gain. One that has had so many can tell whether its keys are mostly prevalidated. */
const FEWEST_PAGES = 4;
const PAGES_TO_JUDGE_SUMS = 10;
const NEARLY_ALL = 0.9;
/** Beyond the round trip that so many keys are worth, reading large pages ahead is faster. */
const KEYS_PER_ROUND_TRIP = 500;

interface Pages {
  client: RedisClient;
  shard: Shard;
  /** Absent for a copy. */
  claims?: Claims;
  keys: PrevalidatedNames;
  page: PageScript;
}

/** `plain` gets the keys that a script leaves. */
export async function withPageScripts(plain: ScanStep, context: StepContext, pages: Pages): Promise<ScanStep> {
  const { source, current, session } = context;
  const { client, shard, claims } = pages;
  // A range means a server that is recognised and has passed the probe.
  const large = shard.source === 'scan' && shard.range && shard.keys >= FEWEST_PAGES * session.tuning.pageSize;
  if (!large || current.job.keysPerSecond) return plain;
  // The least ACL of a copy has no EVAL, so it finds out by trying.
  const reachesAnyKey = claims
    ? (await scriptScopeOf(client)) === 'any'
    : !client.topology.cluster && !client.settings.declaredKeys;
  // A copy sets expiries from the client.
  const needsEachKey = !claims && source.job.expire !== undefined;
  return reachesAnyKey && !needsEachKey ? new PageScripts(plain, context, pages) : plain;
}

class PageScripts implements ScanStep {
  private readonly totals = { pages: 0, scanned: 0, prevalidated: 0, undecided: 0 };
  private short = false;
  private refused = false;

  constructor(
    private readonly plain: ScanStep,
    private readonly context: StepContext,
    private readonly pages: Pages,
  ) {}

  scanner(batch: Batch, tally: Tally): Scanner | undefined {
    if (!this.pays) return undefined;
    const { totals } = this;
    const { keys, page } = this.pages;
    // Where counts are not summed, staging is busy, and often interrupts a script on a Redis that shares its cores.
    if (batch.taken >= PAGES_TO_JUDGE_SUMS * page.mostKeys)
      this.short = batch.rows * 2 > batch.taken && this.isNearFor(KEYS_PER_ROUND_TRIP / 2);
    const keysPerPage = this.short ? Math.min(page.mostKeys, KEYS_PER_ROUND_TRIP / 2) : page.mostKeys;
    const found = totals.prevalidated + totals.undecided;
    return {
      // Where the glob lets few keys through, a script can look at more.
      most: Math.max(Math.floor((keysPerPage * totals.scanned) / (found + 1)), keysPerPage),
      scan: async (cursor, glob, count) => {
        // Where the glob holds back hardly any key, Redis is spared all but its beginning.
        const loose = totals.prevalidated > totals.scanned * NEARLY_ALL;
        const request = {
          cursor,
          glob: loose ? `${escapeGlob(keys.prefix)}*` : glob,
          count,
          prevalidated: keys.rules(),
        };
        const [next, undecided, prevalidated] = await this.takePage(request, batch);
        totals.pages++;
        totals.scanned += count;
        totals.prevalidated += prevalidated;
        totals.undecided += undecided.length;
        tally.matched += prevalidated;
        return [next, loose ? undecided.filter((key: Bytes) => keys.template.hasLiterals(key)) : undecided];
      },
    };
  }

  take(queue: Visit[], batch: Batch, tally: Tally): Promise<Visit[]> {
    if (this.pays) this.pages.keys.learn(queue.map(({ key }) => key.name));
    return this.plain.take(queue, batch, tally);
  }

  private async takePage(request: PageRequest, batch: Batch): Promise<PageResult> {
    const { mapper, source } = this.context;
    const { client, claims, page } = this.pages;
    if (claims) {
      const [result, entry] = await batch.backlog.finishDuring(claims.page(page, request));
      if (entry) batch.addLater(mapper, entry);
      return result;
    }
    const reading = page.script.run(client, [{ keys: [], args: pageArgs(page.options, request) }]);
    const [reply] = await batch.backlog.finishDuring(reading);
    if (reply instanceof Refusal) {
      this.refused = true;
      return [...(await sendScan(client.topology.nodes[0], request.cursor, request.glob, request.count)), 0, ''];
    }
    const result = reply as PageResult;
    if (result[3] !== '') batch.backlog.add(() => batch.addPrevalidated(mapper, locateItems(result[3], source)));
    return result;
  }

  private get pays(): boolean {
    const { pages, prevalidated, undecided } = this.totals;
    return !this.refused && this.isNearFor(KEYS_PER_ROUND_TRIP) && (pages < FEWEST_PAGES || prevalidated > undecided);
  }

  private isNearFor(keys: number): boolean {
    return this.pages.client.topology.nodes[0].connection.quickestMs < keys * this.context.session.tuning.waitPerKeyMs;
  }
}
