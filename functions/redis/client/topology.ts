// Finds the nodes that hold the keys: one server, the primary that Sentinel names, or a cluster's primaries.

import { createHash } from 'node:crypto';
import { allFinished, groupBy, pairs } from '../../base/collections';
import { SluiceError, TransientError } from '../../base/errors';
import { type Address, addressName, type Login, type RedisTarget, splitAddress } from './address';
import { accepted, type Connection } from './connection';
import { Refusal } from './errors';
import { onlineReplicas, readFirstInfo, readInfo, runIdOf, type ServerInfo } from './server-info';
import { slotsIn } from './slots';

export interface RedisNode {
  connection: Connection;
  info: ServerInfo;
  /** Empty outside a cluster. */
  slots: number[];
  /** Slots that are on their way to another node. */
  leaving: number[];
  /** Those that could be promoted. */
  replicas: Address[];
  /** A cursor is good for as long as this stays the same. */
  process: string;
  /** A scan has seen every key only if this has stayed the same. */
  fingerprint: string;
}

export interface Topology {
  cluster: boolean;
  nodes: RedisNode[];
  /** Changes as keys move within slots that are half migrated. Empty when there are none. */
  migration: string;
}

export type Connect = (address: Address, login?: Login) => Promise<Connection>;
type SlotRange = [from: number, to: number, ...nodes: [host: string | null, port: number][]];

export async function discover(target: RedisTarget, connect: Connect): Promise<Topology> {
  const { sentinel } = target;
  if (sentinel)
    return firstThatWorks(sentinel.hosts, async (host) =>
      askSentinel(await connect(host, sentinel.login), sentinel.name, connect),
    );
  return firstThatWorks(target.seeds, async (seed) => {
    const connection = await connect(seed);
    const info = await readFirstInfo(connection);
    if (info.get('redis_mode') === 'sentinel' || info.get('server_mode') === 'sentinel') {
      throw new SluiceError(`${connection.name} is a Sentinel.`, { hint: 'Name it under redis.sentinel.' });
    }
    const enabled = info.get('cluster_enabled');
    const [ranges] = enabled === '0' ? [] : await connection.pipeline([['CLUSTER', 'SLOTS']]);
    if (enabled === '1' || Array.isArray(ranges)) return readCluster(accepted(ranges), seed, connect);
    return single(connection, info, []);
  });
}

/** The same topology, with each primary replaced by a replica that is in sync, where it has one. */
export async function onReplicas(topology: Topology, connect: Connect): Promise<Topology> {
  const replace = async (primary: RedisNode): Promise<RedisNode> => {
    for (const address of primary.replicas) {
      try {
        const connection = await connect(address);
        const info = await readInfo(connection);
        if (info.get('master_link_status') === 'down') continue;
        if (topology.cluster) await connection.call(['READONLY']);
        const process = processOf(connection, info);
        return { ...primary, connection, info, process, fingerprint: digest(primary.fingerprint, process) };
      } catch (error) {
        if (!(error instanceof TransientError)) throw error;
      }
    }
    return primary;
  };
  return { ...topology, nodes: await allFinished(topology.nodes.map(replace)) };
}

export function digest(...parts: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 16);
}

async function firstThatWorks(addresses: Address[], ask: (address: Address) => Promise<Topology>): Promise<Topology> {
  let failure: unknown;
  for (const address of addresses) {
    try {
      return await ask(address);
    } catch (error) {
      if (!(error instanceof TransientError)) throw error;
      if (!failure || !error.unreachable) failure = error;
    }
  }
  throw failure;
}

function single(connection: Connection, info: ServerInfo, known: Address[]): Topology {
  const process = processOf(connection, info);
  const node = {
    connection,
    info,
    slots: [],
    leaving: [],
    replicas: replicasOf(info, known),
    process,
    fingerprint: process,
  };
  return { cluster: false, nodes: [node], migration: '' };
}

function processOf(connection: Connection, info: ServerInfo): string {
  return runIdOf(info) ?? connection.name;
}

/** A primary that is being replaced has already lost its replicas, so others' word for them counts too. */
function replicasOf(info: ServerInfo, known: Address[]): Address[] {
  const online = onlineReplicas(info);
  return (known.length >= online.length ? known : online).toSorted((a, b) =>
    addressName(a) < addressName(b) ? -1 : 1,
  );
}

async function askSentinel(sentinel: Connection, name: string, connect: Connect): Promise<Topology> {
  const [primaryReply, replicasReply] = await sentinel.pipeline([
    ['SENTINEL', 'MASTER', name],
    ['SENTINEL', 'REPLICAS', name],
  ]);
  const read = (flat: string[]): Address & { flags: string } => {
    const { ip, port, flags } = Object.fromEntries(pairs(flat));
    return { host: ip, port: Number(port), flags };
  };
  const primary = read(accepted(primaryReply));
  const replicas = accepted<string[][]>(replicasReply).map(read);
  const failingOver = (cause?: unknown): never => {
    throw new TransientError('redis', `The primary "${name}" is down or failing over.`, { cause });
  };
  if (primary.flags.includes('failover_in_progress')) failingOver();
  const connection = await connect(primary).catch((error) => {
    throw error instanceof TransientError ? failingOver(error) : error;
  });
  const info = await readInfo(connection);
  if (info.get('role') === 'slave') failingOver();
  return single(
    connection,
    info,
    replicas.filter(({ flags }) => !flags.includes('s_down')),
  );
}

async function readCluster(ranges: SlotRange[], seed: Address, connect: Connect): Promise<Topology> {
  if (ranges.length === 0) throw new TransientError('redis', 'The Redis cluster has no slots assigned.');
  const addressOf = ([host, port]: SlotRange[2]): Address => ({ host: host && host !== '?' ? host : seed.host, port });
  const owned = groupBy(
    ranges.toSorted(([a], [b]) => a - b),
    (range) => addressName(addressOf(range[2])),
  );
  const members = await allFinished(
    [...owned.values()].map(async (own) => {
      const [, , primary, ...replicas] = own[0];
      return readMember(await connect(addressOf(primary)), own, replicas.map(addressOf));
    }),
  );
  // A new node holds keys of a half-migrated slot before it owns any slot.
  const newcomers = new Map(members.flatMap(({ targets }) => targets).map((it) => [addressName(it), it]));
  for (const [name, address] of newcomers) {
    if (!owned.has(name)) members.push(await readMember(await connect(address), [], []));
  }
  return {
    cluster: true,
    nodes: members.map(({ node }) => node),
    migration: members.map((it) => it.migration).join(''),
  };
}

interface Member {
  node: RedisNode;
  targets: Address[];
  migration: string;
}

async function readMember(connection: Connection, own: SlotRange[], replicas: Address[]): Promise<Member> {
  const [info, [reply]] = await Promise.all([readInfo(connection), connection.pipeline([['CLUSTER', 'NODES']])]);
  if (info.get('role') === 'slave') throw new TransientError('redis', `${connection.name} is no longer a primary.`);
  const lines = (reply instanceof Refusal ? '' : String(reply)).split('\n').map((line) => line.split(' '));
  const myself = lines.find((line) => line[2]?.includes('myself')) ?? [];
  const moves = [...myself.join(' ').matchAll(/\[(\d+)->-(\w+)\]/g)];
  const keysLeft = await connection.pipeline(moves.map(([, slot]) => ['CLUSTER', 'COUNTKEYSINSLOT', slot]));
  // The node's own word for its slots and epoch: the seed's may lag, and a slot may have gone and come back.
  const claimed = [myself[6], ...myself.slice(8).filter((word) => !word.startsWith('['))];
  const bounds = own.map(([from, to]) => [from, to]);
  return {
    node: {
      connection,
      info,
      slots: slotsIn(bounds),
      leaving: moves.map(([, slot]) => Number(slot)),
      replicas: replicasOf(info, replicas),
      process: processOf(connection, info),
      fingerprint: digest(processOf(connection, info), bounds, claimed),
    },
    targets: lines
      .filter(([id]) => moves.some((move) => move[2] === id))
      .map((line) => splitAddress(line[1].split('@')[0])),
    migration: moves.map(([, slot], at) => `${slot}:${keysLeft[at]} `).join(''),
  };
}
