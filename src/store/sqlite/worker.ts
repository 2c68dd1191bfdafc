import { setTimeout as sleep } from "node:timers/promises";
import type { Clock } from "../../clock.js";
import { messageOf } from "../../errors.js";
import type { Logger } from "../../log.js";
import { retryAt } from "../retry.js";
import type { JobHandler, JobKind } from "../types.js";
import { within } from "../within.js";
import type { JobRow, JobTable } from "./jobs.js";

interface Kind extends JobKind {
  running: Map<number, Promise<void>>;
}

export interface WorkerDeps {
  clock: Clock;
  log: Logger;
  /** Sees committed jobs only. */
  committed: JobTable;
  change(work: (table: JobTable) => void): Promise<void>;
}

/** Also how soon a clock that jumped, or a job that another process stored, is noticed. */
const LONGEST_SLEEP_MS = 1_000;

/** One process drives a SQLite file, so which jobs are running is known in memory. */
export class Worker {
  readonly #kinds = new Map<string, Kind>();
  /** The lanes and keys of running jobs. A job that was replaced while it ran still holds them. */
  readonly #held = new Set<string>();
  #abort = new AbortController();
  #started = false;
  #soon = false;
  #lastPoll = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly deps: WorkerDeps) {}

  handle(kind: string, handler: JobHandler<never>, concurrency: number): void {
    this.#kinds.set(kind, { handler, concurrency, running: new Map() });
  }

  start(): void {
    this.#abort = new AbortController();
    this.#started = true;
    this.wake();
  }

  wake(): void {
    if (this.#soon || !this.#started) return;
    this.#soon = true;
    setImmediate(() => {
      this.#soon = false;
      this.#poll();
    });
  }

  async stop(graceMs: number): Promise<void> {
    this.#started = false;
    clearTimeout(this.#timer);
    const inHand = Promise.all([...this.#kinds.values()].flatMap((kind) => [...kind.running.values()]));
    await within(graceMs, inHand);
    this.#abort.abort();
    await within(LONGEST_SLEEP_MS, inHand);
  }

  #poll(): void {
    if (!this.#started) return;
    const now = this.deps.clock.now();
    if (now < this.#lastPoll - LONGEST_SLEEP_MS) void this.#afterClockWentBack();
    this.#lastPoll = now;
    let next = now + LONGEST_SLEEP_MS;
    try {
      for (const [name, kind] of this.#kinds) {
        if (kind.running.size >= kind.concurrency) continue;
        for (const job of this.deps.committed.upcoming(name, kind.concurrency + 1)) {
          if (job.run_at > now) next = Math.min(next, job.run_at);
          else if (kind.running.size < kind.concurrency) this.#begin(kind, job);
        }
      }
    } catch (err) {
      this.deps.log.error({ err }, "Could not read the waiting jobs");
    }
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#poll(), next - now).unref();
  }

  /** A delay before a retry would otherwise grow by as much, and hold up its lane. */
  async #afterClockWentBack(): Promise<void> {
    const { change, log } = this.deps;
    await change((table) => table.retryNow()).catch((err) =>
      log.warn({ err }, "Could not bring retries forward"),
    );
    this.wake();
  }

  #begin(kind: Kind, job: JobRow): void {
    const holds = [job.lane && `lane:${job.lane}`, job.key && `key:${job.key}`].filter(Boolean) as string[];
    if (kind.running.has(job.id) || holds.some((name) => this.#held.has(name))) return;
    for (const name of holds) this.#held.add(name);
    const done = this.#run(kind, job).finally(() => {
      kind.running.delete(job.id);
      for (const name of holds) this.#held.delete(name);
      this.wake();
    });
    kind.running.set(job.id, done);
  }

  async #run(kind: Kind, job: JobRow): Promise<void> {
    const { clock, log, change } = this.deps;
    const { signal } = this.#abort;
    const attempt = job.attempts + 1;
    let outcome = (table: JobTable): void => table.remove("id", job.id);
    try {
      await kind.handler(JSON.parse(job.payload) as never, { attempt, signal });
    } catch (err) {
      if (signal.aborted) return;
      const runAt = retryAt(err, { kind: job.kind, attempt }, clock, log);
      outcome = (table) => table.postpone(job.id, runAt, messageOf(err));
    }
    // While the disk is full the job stays in hand: it would otherwise be run again at once.
    for (;;) {
      try {
        return await change(outcome);
      } catch (err) {
        if (!this.#started) return;
        log.warn({ err, job: job.kind }, "Could not store the end of a job");
        await sleep(LONGEST_SLEEP_MS, undefined, { ref: false });
      }
    }
  }
}
