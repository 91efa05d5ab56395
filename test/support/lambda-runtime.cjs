// Stands in for Lambda's runtime: loads the handler in the current folder, and calls it for each message.
const { handler } = require(`${process.cwd()}/index.js`);

process.on('disconnect', () => process.exit());
process.on('message', async ({ event, endsAt }) => {
  const context = { awsRequestId: crypto.randomUUID(), getRemainingTimeInMillis: () => endsAt - Date.now() };
  const outcome = await handler(event, context).then(
    (reply) => ({ reply }),
    ({ name, message }) => ({ error: { name, message } }),
  );
  process.send({ ...outcome, peakMiB: process.resourceUsage().maxRSS / 1024 });
});
process.send({ initMs: performance.now() });
