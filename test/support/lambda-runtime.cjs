// Stands in for Lambda's runtime: loads the handler in the current folder, and calls it for each message.
const { readFileSync } = require('node:fs');
const { handler } = require(`${process.cwd()}/index.js`);

/** Linux's maxrss also covers the parent, from before the exec. */
function peakKiB() {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS;
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]);
}

process.on('disconnect', () => process.exit());
process.on('message', async ({ event, endsAt }) => {
  const context = { awsRequestId: crypto.randomUUID(), getRemainingTimeInMillis: () => endsAt - Date.now() };
  const outcome = await handler(event, context).then(
    (reply) => ({ reply }),
    ({ name, message }) => ({ error: { name, message } }),
  );
  process.send({ ...outcome, peakMiB: peakKiB() / 1024 });
});
process.send({ initMs: performance.now() });
