import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import type { Deadline } from '../base/deadline';
import { messageOf, SluiceError } from '../base/errors';

const TIMEOUT_MS = 10_000;

/** Read afresh for each invocation, so that a rotation needs no redeploy and no failure first. */
export async function readSecrets(
  ids: (string | undefined)[],
  deadline: Deadline,
): Promise<Map<string | undefined, string>> {
  // Lambda freezes sockets between invocations, so none is kept.
  const client = new SecretsManagerClient({});
  const read = async (id: string): Promise<[string, string]> => {
    try {
      const asked = client.send(new GetSecretValueCommand({ SecretId: id }));
      const { SecretString, SecretBinary = [] } = await deadline.bound(
        asked,
        TIMEOUT_MS,
        () => new Error('no answer in time'),
      );
      return [id, (SecretString ?? Buffer.from(SecretBinary).toString()).trim()];
    } catch (error) {
      throw new SluiceError(`Cannot read the secret ${id}: ${messageOf(error)}`, {
        hint: 'Check that it exists. In a VPC, the functions need a NAT gateway or a Secrets Manager endpoint.',
      });
    }
  };
  try {
    return new Map(await Promise.all([...new Set(ids)].filter((id) => id !== undefined).map(read)));
  } finally {
    client.destroy();
  }
}
