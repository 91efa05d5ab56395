import { createInterface } from 'node:readline';
import { JobError } from '../functions/base/errors';
import { printable } from './output';

/** Throws unless the answer is yes. No input at all is a no. */
export async function confirm(question: string, alreadyAgreed?: boolean): Promise<void> {
  if (alreadyAgreed) return;
  process.stderr.write(`${printable(question)} [y/N] `);
  const input = createInterface({ input: process.stdin });
  const { value = '' } = await input[Symbol.asyncIterator]().next();
  input.close();
  if (!process.stdin.isTTY) process.stderr.write('\n');
  if (!/^\s*y(es)?\s*$/i.test(value))
    throw new JobError('Nothing was changed.', { hint: 'To go ahead, answer y, or pass --yes.' });
}
