import type { Response } from "express";
import { CountersignError } from "../errors.js";

export interface Capacity {
  requests: number;
  /** Streams and long polls, which cost little while they wait. */
  held: number;
  /** Of request bodies in memory. */
  bytes: number;
}

const CAPACITY: Capacity = { requests: 2_000, held: 10_000, bytes: 200 * 1024 * 1024 };
const CLOSE_GRACE_MS = 10_000;

interface InHand {
  pool: "requests" | "held";
  bytes: number;
  abort: AbortController;
}

/** One reason for every abort: making a DOMException each time costs a stack trace a request. */
const ENDED = new CountersignError("unavailable", "request_ended", "The request was ended. Try again.");

/** The requests in hand. Past its capacity it refuses at once, so nothing queues without bound. */
export class Traffic {
  readonly #capacity: Capacity;
  readonly #used: Capacity = { requests: 0, held: 0, bytes: 0 };
  readonly #inHand = new Map<Response, InHand>();
  #closing = false;
  #onEmpty = (): void => {};

  constructor(capacity: Partial<Capacity> = {}) {
    this.#capacity = { ...CAPACITY, ...capacity };
  }

  admit(res: Response): void {
    if (this.#closing) {
      res.setHeader("Connection", "close");
      throw new CountersignError(
        "unavailable",
        "shutting_down",
        "Countersign is stopping. Try again shortly.",
      );
    }
    this.#take("requests", 1);
    const request: InHand = { pool: "requests", bytes: 0, abort: new AbortController() };
    this.#inHand.set(res, request);
    res.once("close", () => {
      this.#used[request.pool]--;
      this.#used.bytes -= request.bytes;
      this.#inHand.delete(res);
      request.abort.abort(ENDED);
      if (this.#inHand.size === 0) this.#onEmpty();
    });
  }

  /** Counts the request among those that wait. */
  hold(res: Response): void {
    const request = this.#inHand.get(res);
    if (!request) return;
    this.#take("held", 1);
    this.#used.requests--;
    request.pool = "held";
  }

  addBytes(res: Response, bytes: number): void {
    const request = this.#inHand.get(res);
    if (!request) return;
    this.#take("bytes", bytes);
    request.bytes += bytes;
  }

  signal(res: Response): AbortSignal {
    return this.#inHand.get(res)?.abort.signal ?? AbortSignal.abort(ENDED);
  }

  /** Tells whatever waits on the request's behalf to answer now. */
  end(res: Response): void {
    this.#inHand.get(res)?.abort.abort(ENDED);
  }

  async close(): Promise<void> {
    this.#closing = true;
    if (this.#inHand.size === 0) return;
    await new Promise<void>((resolve) => {
      const giveUp = setTimeout(resolve, CLOSE_GRACE_MS);
      this.#onEmpty = () => {
        clearTimeout(giveUp);
        resolve();
      };
      for (const res of this.#inHand.keys()) this.end(res);
    });
  }

  #take(what: keyof Capacity, amount: number): void {
    const limit = this.#capacity[what];
    if (this.#used[what] + amount > limit) {
      const unit = { requests: "requests", held: "streams and long polls", bytes: "bytes of requests" }[what];
      const message = `Countersign is at its limit of ${limit} ${unit} at once. Try again shortly.`;
      throw new CountersignError("unavailable", "overloaded", message);
    }
    this.#used[what] += amount;
  }
}
