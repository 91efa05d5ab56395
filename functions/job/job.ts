// The public types of a job. They import nothing, because they ship as the construct's declarations.

export type Mode = 'copy' | 'drain' | 'reset';
export type Write = 'append' | 'upsert' | 'update';
export type KeyType = 'string' | 'hash' | 'zset' | 'set' | 'list' | 'stream' | 'hyperloglog';
export type Merge = 'add' | 'max' | 'min' | 'last';
export type Bucket = 'minute' | 'hour' | 'day' | 'month';

export interface FieldTarget {
  readonly column: string;
  /** @default - `add` for a numeric column, otherwise `last` */
  readonly merge?: Merge;
  /** How a time is written: `iso`, `epoch`, `epochMs` or a pattern. @default iso */
  readonly format?: string;
}

/** Which keys to move, and into which table. */
export interface Job {
  /** Key template, such as `views:<post_id>:<day>`. Without placeholders it names one key. */
  readonly keys?: string;
  /** In place of `keys`: a Redis glob. */
  readonly match?: string;
  /** With `match`: a regex for each column. */
  readonly extract?: Readonly<Record<string, string>>;
  /** Joins the groups of one `extract` regex. @default ':' */
  readonly delimiter?: string;
  /** Only keys that match one of these regexes are touched. */
  readonly include?: string | readonly string[];
  /** Keys that match one of these regexes are never touched. */
  readonly exclude?: string | readonly string[];
  /** A set that lists the keys, in place of SCAN. */
  readonly keySet?: string;
  /** @default 'string' */
  readonly type?: KeyType;
  /** `copy` never writes to Redis, `drain` removes what it takes, `reset` leaves 0. */
  readonly mode: Mode;
  /** `name` or `schema.name`, as written. */
  readonly table: string;
  /** `append` inserts, `upsert` inserts or merges, `update` only merges. */
  readonly write: Write;
  /** The column for the value. */
  readonly value?: string;
  /** A template for hash fields; each field that matches is a row. */
  readonly field?: string;
  /** A template for the members of a set or sorted set; each member that matches is a row. */
  readonly member?: string;
  /** Hash fields, stream fields or JSON paths, and the column for each. */
  readonly fields?: Readonly<Record<string, string | FieldTarget>>;
  /** A column for a list item's index or a stream entry's id. */
  readonly position?: string;
  /** A column for the run's start time. */
  readonly timestamp?: string;
  /** Truncates `timestamp` and makes it part of the identity. */
  readonly bucket?: Bucket;
  /** For `bucket`, times in keys and `cron(...)`. @default 'UTC' */
  readonly timezone?: string;
  /** Columns with fixed values; part of the identity. */
  readonly constants?: Readonly<Record<string, string | number | boolean>>;
  /** With `reset`: an expiry for the keys taken, such as `7d`. A bare number is seconds. */
  readonly expire?: string | number;
  /** Round values to the column's scale. @default false */
  readonly round?: boolean;
  /** Write no row for a zero. @default - on for `drain` and `reset`, off for `copy` and for events */
  readonly skipZeros?: boolean;
  /** With `copy` and `upsert`: delete rows whose keys are gone. @default false */
  readonly prune?: boolean;
  /** `5m`, `rate(...)`, `cron(...)` or `manual`. @default '5m' */
  readonly schedule?: string;
  /** Cursor ranges per Redis node. @default - from the key count */
  readonly shards?: number;
  /** A cap on the whole job's pace. @default - none */
  readonly keysPerSecond?: number;
}
