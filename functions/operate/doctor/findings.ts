import { JobError, problemOf } from '../../base/errors';

export interface Finding {
  /** `refused`: a run would not start, or would be turned away. `failed`: something could not be reached. */
  level: 'ok' | 'warning' | 'refused' | 'failed';
  /** `redis`, `postgres` or a job's name. */
  subject: string;
  message: string;
  /** SQL or a command, where there is one. */
  fix?: string;
}

export function failure(subject: string, error: unknown): Finding {
  const { message, hint } = problemOf(error);
  return { level: error instanceof JobError ? 'refused' : 'failed', subject, message, fix: hint };
}
