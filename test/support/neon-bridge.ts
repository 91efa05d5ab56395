import { once } from 'node:events';
import { type AddressInfo, connect } from 'node:net';
import { WebSocketServer } from 'ws';

/** Lets the real Neon driver reach a local PostgreSQL: its WebSocket carries the plain wire protocol. */
export async function startNeonBridge(): Promise<{ url: string; stop(): Promise<void> }> {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  server.on('connection', (client, request) => {
    const upstream = connect({ host: '127.0.0.1', port: Number(/\d+$/.exec(request.url ?? '')), noDelay: true });
    client.on('message', (data) => upstream.write(data as Buffer));
    upstream.on('data', (data) => client.send(data));
    for (const event of ['close', 'error']) {
      client.on(event, () => upstream.end());
      upstream.on(event, () => client.close());
    }
  });
  await once(server, 'listening');
  return {
    url: `ws://127.0.0.1:${(server.address() as AddressInfo).port}/v2`,
    async stop() {
      for (const client of server.clients) client.terminate();
      server.close();
    },
  };
}
