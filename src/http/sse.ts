import type { Response } from "express";

/** Under the minute after which common proxies drop a quiet connection. */
const HEARTBEAT_MS = 25_000;
/** A reader this far behind is dropped, rather than buffered without end. */
const MAX_UNSENT_BYTES = 8 * 1024 * 1024;

interface EventStream {
  /** With neither `event` nor `id`, the frame is a bare `data:` line, which is all that ADK's client reads. */
  send(data: unknown, frame?: { event?: string; id?: string }): void;
  end(): void;
}

/** Starts a reply of server-sent events. Refuse the request before this: the status is 200 from here on. */
export function openEventStream(res: Response): EventStream {
  res.writeHead(200, { "Content-Type": "text/event-stream; charset=utf-8", "X-Accel-Buffering": "no" });
  res.flushHeaders();
  const write = (text: string): void => {
    if (res.writableEnded || res.destroyed) return;
    if (res.writableLength > MAX_UNSENT_BYTES) res.destroy();
    else res.write(text);
  };
  if (!res.destroyed) {
    const heartbeat = setInterval(() => write(":\n\n"), HEARTBEAT_MS).unref();
    res.once("close", () => clearInterval(heartbeat));
  }
  return {
    send: (data, { event, id } = {}) =>
      write(`${event ? `event: ${event}\n` : ""}${id ? `id: ${id}\n` : ""}data: ${JSON.stringify(data)}\n\n`),
    end: () => void res.end(),
  };
}

interface LateEventStream extends EventStream {
  readonly opened: boolean;
  open(): void;
}

/** Opens at its first use, so that a refusal before then keeps its own status. */
export function lateEventStream(res: Response): LateEventStream {
  let stream: EventStream | undefined;
  const open = (): EventStream => (stream ??= openEventStream(res));
  return {
    get opened() {
      return stream !== undefined;
    },
    open,
    send: (data, frame) => open().send(data, frame),
    end: () => stream?.end(),
  };
}
