// What the command does to its own process, to be done sooner.
import { setFlagsFromString } from 'node:v8';

/**
 * Node 20 optimises every function that runs once for each page, which costs more CPU than it ever gives back. With a
 * larger budget it optimises only those that run for each key. Later versions count calls, and lack this flag.
 *
 * It waits until the command's code has loaded. Once a flag has changed, V8 refuses the compiled code that Node ships
 * for its own modules.
 */
export function spareTheCompiler(): void {
  if (process.versions.node.startsWith('20.')) setImmediate(() => setFlagsFromString('--interrupt-budget=1000000'));
}

/** Left to end by itself, Node would first take its heap apart. */
export async function exitWhenWritten(code: number): Promise<void> {
  process.exitCode = code;
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
  // Closed connections say goodbye first.
  setTimeout(() => process.exit(), 1).unref();
}
