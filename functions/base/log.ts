import { JobError } from './errors';
import { didYouMean } from './words';

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'off'] as const;
const CHANNELS = ['run', 'redis', 'postgres'] as const;

export type Level = Exclude<(typeof LEVELS)[number], 'off'>;
export type Channel = (typeof CHANNELS)[number];
export type Fields = Record<string, string | number | boolean | undefined>;
export type LogSink = (channel: Channel, level: Level, message: string, fields: Fields) => void;
export type Log = (channel: Channel, level: Level, message: string, fields?: Fields) => void;

/** A log that passes on what `spec` lets through: a level, `channel:level`, or several, as in `info,redis:trace`. */
export function createLog(spec: string, sink: LogSink): Log {
  const thresholds = parseLogSpec(spec);
  return (channel, level, message, fields = {}) => {
    const threshold = thresholds.get(channel) ?? thresholds.get('*') ?? 0;
    if (LEVELS.indexOf(level) >= threshold) sink(channel, level, message, fields);
  };
}

export function parseLogSpec(spec: string): Map<string, number> {
  const thresholds = new Map([['*', LEVELS.indexOf('warn')]]);
  for (const rule of spec.toLowerCase().replace(/\s/g, '').split(',').filter(Boolean)) {
    const [channel, level] = rule.includes(':') ? rule.split(':') : ['*', rule];
    if (channel !== '*') indexOf(channel, CHANNELS, 'channel');
    thresholds.set(channel, indexOf(level, LEVELS, 'level'));
  }
  return thresholds;
}

function indexOf(word: string, known: readonly string[], what: string): number {
  if (!known.includes(word)) throw new JobError(`"${word}" is not a log ${what}.`, { hint: didYouMean(word, known) });
  return known.indexOf(word);
}
