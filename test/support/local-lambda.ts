// Runs a function's real bundle in child processes, which stay warm between invocations and die at their timeout.
import { once } from 'node:events';
import { join } from 'node:path';
import { type Started, start } from './processes';
import { ROOT } from './tools';

export interface LambdaSpec {
  node: string;
  folder: string;
  env: Record<string, string>;
  memoryMiB: number;
  timeoutMs: number;
}

export class LocalLambda {
  invocations = 0;
  peakMiB = 0;
  initMs: number[] = [];
  readonly busy = new Set<Started>();
  private readonly all: Started[] = [];
  private readonly warm: Started[] = [];

  constructor(readonly spec: LambdaSpec) {}

  // biome-ignore lint/suspicious/noExplicitAny: a reply may have any shape.
  async invoke(event: unknown): Promise<any> {
    this.invocations++;
    const sandbox = this.warm.pop() ?? (await this.coldStart());
    const { child } = sandbox;
    let death = 'Runtime.ExitError';
    const timer = setTimeout(() => {
      death = 'Sandbox.Timedout';
      child.kill('SIGKILL');
    }, this.spec.timeoutMs);
    this.busy.add(sandbox);
    child.kill('SIGCONT');
    child.send({ event, endsAt: Date.now() + this.spec.timeoutMs });
    const over = new AbortController();
    const [outcome] = await Promise.race(['message', 'exit'].map((name) => once(child, name, { signal: over.signal })));
    over.abort();
    clearTimeout(timer);
    this.busy.delete(sandbox);
    if (typeof outcome !== 'object' || outcome === null)
      throw Object.assign(new Error(sandbox.output().slice(-2000)), { name: death });
    // Lambda freezes a sandbox between invocations.
    child.kill('SIGSTOP');
    this.warm.push(sandbox);
    this.peakMiB = Math.max(this.peakMiB, outcome.peakMiB);
    if (outcome.error) throw Object.assign(new Error(), outcome.error);
    return outcome.reply;
  }

  logs(): string {
    return this.all.map((sandbox) => sandbox.output()).join('');
  }

  async stop(): Promise<void> {
    await Promise.all(this.all.map((sandbox) => sandbox.stop()));
    this.warm.length = 0;
  }

  private async coldStart(): Promise<Started> {
    const { node, folder, env, memoryMiB } = this.spec;
    // Lambda's runtime sizes the heap from the function's memory in about this way.
    const heap = [
      `--max-semi-space-size=${Math.floor(memoryMiB / 60)}`,
      `--max-old-space-size=${Math.floor(memoryMiB * 0.9)}`,
    ];
    const sandbox = start(node, [...heap, join(ROOT, 'test/support/lambda-runtime.cjs')], {
      cwd: folder,
      env,
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    this.all.push(sandbox);
    const [ready] = await Promise.race([once(sandbox.child, 'message'), once(sandbox.child, 'close')]);
    if (!ready?.initMs) throw new Error(`The function did not start: ${sandbox.output()}`);
    this.initMs.push(ready.initMs);
    return sandbox;
  }
}
