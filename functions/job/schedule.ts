import { parseDuration } from '../base/duration';
import { JobError } from '../base/errors';

export type Schedule = { kind: 'manual' } | { kind: 'rate'; minutes: number } | { kind: 'cron'; fields: string[] };

const RATE_MINUTES: Record<string, number> = { minute: 1, hour: 60, day: 1440 };
const CRON_RANGES = [
  [0, 59],
  [0, 23],
  [1, 31],
  [1, 12],
  [1, 7],
  [1970, 2199],
];
const CRON_NAMES: Record<number, RegExp> = {
  2: /^LW?$|W$/g,
  3: /JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC/g,
  4: /SUN|MON|TUE|WED|THU|FRI|SAT|L$|#[1-5]$/g,
};

export function parseSchedule(schedule = '5m'): Schedule {
  const text = schedule.trim().toLowerCase();
  if (text === 'manual') return { kind: 'manual' };
  const cron = /^cron\((.*)\)$/.exec(text);
  if (cron) return { kind: 'cron', fields: cronFields(cron[1], schedule) };
  const rate = /^rate\(\s*(\d+)\s+(minute|hour|day)s?\s*\)$/.exec(text);
  const minutes = rate ? Number(rate[1]) * RATE_MINUTES[rate[2]] : (parseDuration(text) ?? 0) / 60_000;
  if (minutes >= 1 && Number.isInteger(minutes) && !/^[\d.]+$/.test(text)) return { kind: 'rate', minutes };
  throw new JobError(`"${schedule}" is not a schedule.`, {
    hint: 'Use whole minutes or more (5m, 1h), rate(5 minutes), cron(0 3 * * ? *) or manual.',
  });
}

function cronFields(expression: string, schedule: string): string[] {
  const fields = expression.trim().toUpperCase().split(/\s+/);
  if (fields.length === 6 && (fields[2] === '?') !== (fields[4] === '?') && fields.every(isCronField)) return fields;
  throw new JobError(`"${schedule}" is not an EventBridge cron expression.`, {
    hint: 'It has six fields (minute hour day month weekday year), with ? for either day or weekday: cron(0 3 * * ? *).',
  });
}

function isCronField(field: string, index: number): boolean {
  if (field === '?') return index === 2 || index === 4;
  const [min, max] = CRON_RANGES[index];
  const numeric = CRON_NAMES[index] ? field.replace(CRON_NAMES[index], '') : field;
  const numbers = numeric.replace(/\/[1-9]\d*/g, '').match(/\d+/g) ?? [];
  return /^[\d*,/-]*$/.test(numeric) && numbers.every((number) => Number(number) >= min && Number(number) <= max);
}

/** At most this long passes between two ticks. For a cron expression it is a generous bound. */
export function longestGapMinutes(schedule: Schedule): number | undefined {
  if (schedule.kind !== 'cron') return schedule.kind === 'rate' ? schedule.minutes : undefined;
  const [, hour, day, month, weekday, year] = schedule.fields.map((field) => field !== '*' && field !== '?');
  if (month || year) return 366 * RATE_MINUTES.day;
  if (day || /[#L]/.test(schedule.fields[4])) return 62 * RATE_MINUTES.day;
  if (weekday) return 7 * RATE_MINUTES.day;
  return hour ? RATE_MINUTES.day : RATE_MINUTES.hour;
}
