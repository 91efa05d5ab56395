import { Deadline } from '../functions/base/deadline';
import { createLog, type LogSink } from '../functions/base/log';
import type { Connections } from '../functions/job/connections';
import { Session, type Tuning } from '../functions/run/session';
import { EXIT, printAside } from './output';
import { clearProgress } from './progress';

export interface CommonOptions {
  config?: string;
  json?: boolean;
  quiet?: boolean;
}

interface SessionOptions {
  quiet?: boolean;
  timeLimit?: number;
  tuning?: Partial<Tuning>;
  /** The first signal stops work at its next checkpoint, instead of ending the process. */
  pausable?: boolean;
}

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;
/** npm and terminals both pass a signal on, so it often comes twice at once. */
const ECHO_MS = 500;

const toStderr: LogSink = (channel, level, message, fields) => {
  const details = Object.entries(fields).map(([name, value]) => ` ${name}=${value}`);
  clearProgress();
  printAside([
    [
      level === 'warn' ? 'warning' : 'dim',
      `${new Date().toISOString().slice(11, 23)} ${level} ${channel}: `,
      message + details.join(''),
    ],
  ]);
};

export async function withSession<T>(
  connections: Connections,
  options: SessionOptions,
  work: (session: Session) => Promise<T>,
): Promise<T> {
  const log = createLog(process.env.SLUICE_LOG || (options.quiet ? 'error' : 'warn'), toStderr);
  const session = new Session(connections, new Deadline(options.timeLimit), log, options.tuning);
  let signalledAt: number | undefined;
  const pause = (): void => {
    // Safe at any moment. It only leaves leases to lapse, and a journal entry for the next sweep.
    if (signalledAt !== undefined && performance.now() - signalledAt > ECHO_MS) process.exit(EXIT.paused);
    signalledAt ??= performance.now();
    session.deadline.stopNow();
  };
  if (options.pausable) for (const signal of SIGNALS) process.on(signal, pause);
  try {
    return await work(session);
  } finally {
    clearProgress();
    session.close();
  }
}
