// A TCP proxy on loopback that tests can make slow, silent or broken at a chosen request.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

export interface Link {
  client: Socket;
  upstream: Socket;
  /** For the inspector's own use. */
  notes: Record<string, unknown>;
  /** Takes the next reply in place of the client. */
  onReply?: () => void;
}

export class TcpProxy {
  readonly links = new Set<Link>();
  /** Sees each request first. Returning false keeps it from the server. */
  inspect: (text: string, link: Link) => boolean = () => true;
  refusing = false;
  mostLinks = 0;
  private held?: (() => void)[];
  private readonly server = createServer({ noDelay: true }, (client) => this.accept(client));

  private constructor(
    private readonly target: number,
    private readonly delayMs: number,
  ) {}

  /** `delayMs` is added to each reply, and so to each round trip. */
  static async start(target: number, delayMs = 0): Promise<TcpProxy> {
    const proxy = new TcpProxy(target, delayMs);
    await once(proxy.server.listen(0, '127.0.0.1'), 'listening');
    return proxy;
  }

  get port(): number {
    return (this.server.address() as AddressInfo).port;
  }

  /** Holds all traffic, and keeps every connection open. */
  freeze(): void {
    this.held ??= [];
  }

  thaw(): void {
    const held = this.held ?? [];
    this.held = undefined;
    for (const pass of held) pass();
  }

  cut(): void {
    for (const { client, upstream } of this.links) for (const socket of [client, upstream]) socket.destroy();
  }

  async stop(): Promise<void> {
    this.cut();
    this.server.close();
  }

  private accept(client: Socket): void {
    if (this.refusing) return void client.on('error', () => {}).resetAndDestroy();
    const upstream = connect({ host: '127.0.0.1', port: this.target, noDelay: true });
    const link: Link = { client, upstream, notes: {} };
    const pass = (action: () => unknown): unknown => (this.held ? this.held.push(action) : action());
    const later = (action: () => unknown): unknown =>
      this.delayMs > 0 ? setTimeout(pass, this.delayMs, action) : pass(action);
    this.mostLinks = Math.max(this.mostLinks, this.links.add(link).size);
    client.on('data', (data) => this.inspect(data.toString('latin1'), link) && pass(() => upstream.write(data)));
    upstream.on('data', (data) => (link.onReply ? link.onReply() : later(() => client.write(data))));
    client.on('error', () => {}).on('close', () => link.notes.lingers || pass(() => upstream.end()));
    upstream
      .on('error', () => {})
      .on('close', () => {
        this.links.delete(link);
        later(() => client.end());
      });
  }
}
