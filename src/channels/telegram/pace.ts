import { setTimeout as sleep } from "node:timers/promises";
import type { Clock } from "../../clock.js";
import { RetryLater } from "../../store/types.js";

interface Rate {
  everyMs: number;
  burst: number;
}

// Telegram's rates are averages, and it lets bursts through. Where it does not, its 429 names the pause.
const OVERALL: Rate = { everyMs: 1000 / 30, burst: 30 };
const DIRECT: Rate = { everyMs: 1000, burst: 60 };
const GROUP: Rate = { everyMs: 3000, burst: 20 };
/** A longer wait goes back to the queue, so that it holds no worker. */
const HOLD_MS = 1000;

interface Pacer {
  /** Waits a moment for a turn, or throws `RetryLater`. An edit follows a tap, so people pace those. */
  turn(chat: string, kind: "send" | "edit"): Promise<void>;
  pause(chat: string, ms: number): void;
}

export function createPacer(clock: Clock): Pacer {
  /** When each allowance will be whole again, or each pause over. */
  const until = new Map<string, number>();
  let last = clock.now();

  function now(): number {
    const at = clock.now();
    // A clock that was put back must not hold messages for as long.
    if (at < last) until.clear();
    if (until.size > 10_000) for (const [key, end] of until) if (end < at) until.delete(key);
    last = at;
    return at;
  }

  return {
    async turn(chat, kind) {
      const at = now();
      const owed = (key: string): number => Math.max(0, (until.get(key) ?? at) - at);
      const rates: [string, Rate][] = [["all", OVERALL]];
      if (kind === "send") rates.push([chat, chat.startsWith("-") ? GROUP : DIRECT]);
      const waits = rates.map(([key, { everyMs, burst }]) => owed(key) - everyMs * (burst - 1));
      const wait = Math.ceil(Math.max(owed(`pause:${chat}`), ...waits));
      if (wait > HOLD_MS) throw new RetryLater(wait, "Waiting to stay within Telegram's rate limit.");
      for (const [key, { everyMs }] of rates) until.set(key, at + owed(key) + everyMs);
      if (wait > 0) await sleep(wait);
    },
    pause(chat, ms) {
      until.set(`pause:${chat}`, now() + ms);
    },
  };
}
