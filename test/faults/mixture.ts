// A seeded mixture of faults on one workload. The seed fixes the faults, though not the timing of the threads.
import { setTimeout as sleep } from 'node:timers/promises';
import { SMALL } from '../support/world';
import { FAULTS, stepsOf, Victim } from './victim';
import { Application, WORKLOADS } from './workloads';

function randomOf(seed: number): (below: number) => number {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return (below) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * below);
  };
}

export async function runMixture(
  world,
  seed: number,
  rounds: number,
): Promise<{ workload: string; faults: number; differences: string[] }> {
  const random = randomOf(seed);
  const pick = (items) => items[random(items.length)];
  const names = Object.keys(WORKLOADS);
  const workload = names[seed % names.length];
  const application = await Application.start(world, workload, 640);
  const { job } = application;
  const upsets = [
    () => world.redis.call('SCRIPT', 'FLUSH'),
    () =>
      world.sql(
        'select pg_terminate_backend(pid) from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()',
      ),
    async () => {
      // An increment whose reply was lost could not be tallied, so the application sits this one out.
      await application.stop();
      await world.redis.restart();
      application.resume();
    },
  ];
  let faults = 0;
  // A round may pass without any victim coming to its step.
  for (let round = 0; round < (faults > 0 ? rounds : rounds * 5); round++) {
    const victims = await Promise.all([1, 2, 3].map(() => Victim.start(world)));
    for (const victim of victims) victim.arm(pick(stepsOf(job)), pick(FAULTS), pick([0, 0, 1, 3]));
    const runs = victims.map((victim) => victim.run(job));
    await sleep(random(300));
    if (random(2) === 0) {
      await pick(upsets)();
      faults++;
    }
    // Frozen ones wake, and late requests arrive, before or after their leases have lapsed.
    let running = true;
    const waking = victims.map(async (victim) => {
      for (const afterMs = pick([100, SMALL.leaseMs * 1.3]); running; ) {
        await Promise.race([sleep(afterMs), Promise.all(runs)]);
        await victim.wake();
      }
    });
    await Promise.all(runs);
    running = false;
    await Promise.all(waking);
    for (const victim of victims) {
      await victim.wake();
      await victim.stop();
      faults += victim.struck;
    }
  }
  return { workload, faults, differences: await application.differences({ tuning: SMALL }) };
}
