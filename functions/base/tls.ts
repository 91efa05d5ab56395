import { readFileSync } from 'node:fs';
import { type ConnectionOptions, createSecureContext } from 'node:tls';
import { JobError, messageOf } from './errors';

/** `ca`, `cert` and `key` are each a path, or the PEM text itself. */
export interface TlsSettings {
  ca?: string;
  cert?: string;
  key?: string;
  servername?: string;
  verify?: boolean;
}

export const CERTIFICATE_HINT =
  'Give the authority that signed the server as tls.ca, the name in its certificate as tls.servername, ' +
  'and tls.cert and tls.key if it asks for a client certificate.';

export function isPem(text: string): boolean {
  return text.includes('-----BEGIN');
}

export function isCertificateProblem(message: string): boolean {
  return /certificate|altnames|wrong version number|alert/i.test(message);
}

export function tlsOptions(settings: TlsSettings): ConnectionOptions {
  const files = { ca: readPem(settings.ca), cert: readPem(settings.cert), key: readPem(settings.key) };
  if (Boolean(files.cert) !== Boolean(files.key)) {
    throw new JobError('A client certificate and its key go together.', { hint: 'Give both, or neither.' });
  }
  try {
    if (files.key) createSecureContext(files);
  } catch (error) {
    throw new JobError(`The client certificate and key cannot be used: ${messageOf(error)}.`, {
      hint: 'They must belong together, and the key must have no passphrase.',
    });
  }
  return { ...files, servername: settings.servername, rejectUnauthorized: settings.verify ?? true };
}

function readPem(source: string | undefined): string | undefined {
  if (source === undefined || isPem(source)) return source;
  let text: string;
  try {
    text = readFileSync(source, 'utf8');
  } catch (error) {
    // What is too long for a path may be a key that lost its header, and must not be shown.
    const name = source.length < 150 ? ` ${source}` : '';
    throw new JobError(`Cannot read the TLS file${name} (${(error as NodeJS.ErrnoException).code}).`, {
      hint: 'Give the path of a PEM file, or the PEM text itself.',
    });
  }
  if (isPem(text)) return text;
  throw new JobError(`${source} is not a PEM file.`, { hint: 'Convert it with `openssl x509 -inform der`.' });
}
