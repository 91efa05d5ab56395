// Stands before a real one-node cluster, and enforces the documented limits of ElastiCache Serverless.

import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import type { RedisServer } from './redis';

const CURSOR_BASE = 2n ** 63n + 12345n;

function encode(reply): string {
  if (reply instanceof Error) return `-${reply.message}\r\n`;
  if (Array.isArray(reply)) return `*${reply.length}\r\n${reply.map(encode).join('')}`;
  if (typeof reply === 'number') return `:${reply}\r\n`;
  return reply === null ? '$-1\r\n' : `$${reply.length}\r\n${reply.toString('latin1')}\r\n`;
}

/** The first whole command in `text`, and what follows it. */
function decode(text: string): [string[], string] | undefined {
  const words: string[] = [];
  let at = text.indexOf('\r\n') + 2;
  if (at < 2) return undefined;
  for (let left = Number(text.slice(1, at - 2)); left > 0; left--) {
    const start = text.indexOf('\r\n', at) + 2;
    const end = start + Number(text.slice(at + 1, start - 2));
    if (start < 2 || end + 2 > text.length) return undefined;
    words.push(text.slice(start, end));
    at = end + 2;
  }
  return [words, text.slice(at)];
}

/** Wraps a script so that it fails on a key that it did not declare. */
const DECLARED_ONLY = `local real = redis local declared = {} for _, key in ipairs(KEYS) do declared[key] = true end
local function checked(call) return function(name, key, ...)
  if key and name ~= 'XINFO' and not declared[key] then error('undeclared key') end
  if key then return call(name, key, ...) end return call(name) end end
local redis = { call = checked(real.call), pcall = checked(real.pcall) }\n`;

export async function startServerlessProxy(node: RedisServer, { showsInfo = true } = {}) {
  const cursors: string[] = [];
  const scripts = new Map<string, string>();
  const refused: string[] = [];
  const forward = (words: string[]) => node.callBuffer(...words.map((word) => Buffer.from(word, 'latin1')));

  async function answer(words: string[]) {
    const [name, first, second] = [words[0].toUpperCase(), words[1], words[2]];
    if (words.length > 4000) throw new Error('ERR too many arguments');
    if (['WAIT', 'KEYS', 'CONFIG'].includes(name)) throw new Error(`ERR unknown command '${name}'`);
    if (name === 'INFO' && !showsInfo) return 'redis_version:7.1\r\ncluster_enabled:1\r\n';
    if (name === 'CLUSTER' && first === 'NODES') throw new Error('ERR unknown subcommand');
    if (name === 'CLUSTER')
      return [[0, 16383, ['127.0.0.1', port, 'a'.repeat(40)], ['127.0.0.1', port, 'b'.repeat(40)]]];
    if (name === 'EVAL' || name === 'EVALSHA') {
      if (second === '0') throw new Error('ERR Lua scripts without any input keys are not supported');
      if (name === 'EVAL') scripts.set(createHash('sha1').update(first, 'latin1').digest('hex'), first);
      const source = name === 'EVAL' ? first : scripts.get(first);
      if (source === undefined) throw new Error('NOSCRIPT No matching script.');
      return forward(['EVAL', DECLARED_ONLY + source, ...words.slice(2)]);
    }
    if (name !== 'SCAN') return forward(words);
    const real = first === '0' ? '0' : cursors[Number(BigInt(first) - CURSOR_BASE)];
    if (real === undefined) throw new Error('ERR invalid cursor');
    const [next, keys] = await forward(['SCAN', real, ...words.slice(2)]);
    return [String(next) === '0' ? '0' : String(CURSOR_BASE + BigInt(cursors.push(String(next)) - 1)), keys];
  }

  const server = createServer({ noDelay: true }, (socket) => {
    let [pending, turn] = ['', Promise.resolve()];
    socket
      .on('error', () => {})
      .on('data', (data) => {
        pending += data.toString('latin1');
        for (let command = decode(pending); command; command = decode(pending)) {
          const [words] = command;
          pending = command[1];
          turn = turn.then(async () => {
            const reply = await answer(words).catch((error) => error);
            if (reply instanceof Error) refused.push(reply.message);
            socket.write(encode(reply), 'latin1');
          });
        }
      });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  return { url: `redis://127.0.0.1:${port}`, refused, stop: async () => void server.close() };
}
