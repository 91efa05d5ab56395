const LONGEST_TIMER_MS = 2 ** 31 - 1;

/**
 * When to stop. Once it is `due`, work stops at its next checkpoint. After the grace that follows, every wait on a
 * server is cut, so that a silent peer cannot hold the process.
 */
export class Deadline {
  /** Whether it was brought forward, by a signal. */
  interrupted = false;
  private dueAt: number;
  /** Re-arms each running timer, for when the deadline moves. */
  private readonly timers = new Set<() => void>();

  constructor(
    dueInMs = Number.POSITIVE_INFINITY,
    private readonly graceMs = 3000,
  ) {
    this.dueAt = performance.now() + dueInMs;
  }

  get due(): boolean {
    return performance.now() >= this.dueAt;
  }

  stopNow(): void {
    this.interrupted = true;
    this.dueAt = Math.min(this.dueAt, performance.now());
    for (const arm of this.timers) arm();
  }

  /** Wakes early when the deadline is due. */
  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      this.timer(ms, 0, resolve);
    });
  }

  /** Waits for `work`, or throws what `giveUp` returns after `timeoutMs` or at the end of the grace. */
  bound<T>(work: Promise<T>, timeoutMs: number, giveUp: () => Error): Promise<T> {
    return new Promise((resolve, reject) => {
      const cancel = this.timer(timeoutMs, this.graceMs, () => reject(giveUp()));
      work.then(resolve, reject).finally(cancel);
    });
  }

  private timer(ms: number, pastDueMs: number, fire: () => void): () => void {
    const at = performance.now() + ms;
    let handle: NodeJS.Timeout | undefined;
    const cancel = (): void => {
      clearTimeout(handle);
      this.timers.delete(arm);
    };
    const arm = (): void => {
      clearTimeout(handle);
      const waitMs = Math.min(at, this.dueAt + pastDueMs) - performance.now();
      handle = setTimeout(
        () => {
          cancel();
          fire();
        },
        Math.min(Math.max(Math.ceil(waitMs), 0), LONGEST_TIMER_MS),
      );
    };
    this.timers.add(arm);
    arm();
    return cancel;
  }
}
