import { EventEmitter, setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import {
  runTaskList,
  type TaskList,
  type WorkerEvents,
  Logger as WorkerLogger,
  type WorkerPool,
} from "graphile-worker";
import type pg from "pg";
import type { Clock } from "../../clock.js";
import { messageOf } from "../../errors.js";
import type { Logger } from "../../log.js";
import { retryAt } from "../retry.js";
import type { JobHandler, JobKind } from "../types.js";
import { within } from "../within.js";
import type { Result, Statement } from "./batch.js";
import { Gate } from "./gate.js";
import { type Again, type Envelope, endJob, freeStrayJobs, WORKER_SCHEMA } from "./jobs.js";

export interface ShiftDeps {
  clock: Clock;
  log: Logger;
  pgPool: pg.Pool;
  send(...statements: Statement[]): Promise<Result>;
  own(pool: string, held: boolean): Statement[];
}

const PAUSE_MS = 1_000;

/** One run of a graphile-worker pool, from `startJobs` until a stop, an eviction or a fault that ends it. */
export class Shift {
  /** It takes no more jobs, and should be replaced. */
  spent = false;
  readonly #gate: Gate;
  readonly #pool: WorkerPool;
  readonly #inHand = new Set<string>();
  readonly #abort = new AbortController();
  /** Whether the database may have other jobs down as this pool's than those in hand. */
  #unsure = true;
  #hasLooked = false;
  #closed = false;
  #ending: Promise<void> | undefined;

  constructor(
    private readonly deps: ShiftDeps,
    kinds: Map<string, JobKind>,
  ) {
    setMaxListeners(0, this.#abort.signal);
    this.#gate = new Gate([...kinds].map(([name, kind]) => [name, kind.concurrency]));
    const tasks: TaskList = {};
    for (const [name, { handler }] of kinds) {
      tasks[name] = (envelope, { job }) => this.#take(name, job.id, handler, envelope as Envelope | null);
    }
    this.#pool = runTaskList(
      {
        schema: WORKER_SCHEMA,
        concurrency: [...kinds.values()].reduce((sum, kind) => sum + kind.concurrency, 0),
        noHandleSignals: true,
        // The gate does the waiting.
        pollInterval: 1,
        forbiddenFlags: () => this.#gate.pass(),
        events: this.#events(),
        logger: new WorkerLogger(() => (_level, message) => deps.log.trace(message)),
        // Unbatched, a failure of either would be an unhandled rejection.
        preset: { worker: { completeJobBatchDelay: 50, failJobBatchDelay: 50 } },
      },
      tasks,
      deps.pgPool,
    );
    this.#pool.promise.catch(() => {});
  }

  #events(): WorkerEvents {
    const events: WorkerEvents = new EventEmitter();
    const gate = this.#gate;
    events.on("pool:listen:notification", () => gate.wake());
    events.on("job:start", ({ job }) => {
      this.#hasLooked = true;
      gate.found(job.task_identifier);
    });
    events.on("worker:getJob:empty", () => {
      this.#hasLooked = true;
      gate.foundNone();
    });
    events.on("worker:getJob:error", () => {
      // graphile-worker remembers a failure of its first look for good.
      this.spent ||= !this.#hasLooked;
      this.#unsure = true;
      gate.set("held");
      gate.foundNone();
    });
    events.on("pool:gracefulShutdown", () => {
      this.spent = true;
      gate.set("held");
    });
    return events;
  }

  /** Looks for due jobs. */
  async look(): Promise<void> {
    const { send, own } = this.deps;
    if (this.spent) return;
    if (this.#unsure) {
      if (this.#gate.looking > 0) return;
      await send(...own(this.#pool.id, true), freeStrayJobs(this.#pool.id, [...this.#inHand]));
      this.#unsure = false;
    }
    if (!this.spent) this.#gate.set("open");
  }

  /** Lets the jobs in hand take as long as they need: aborting an effect would put it in doubt. */
  async drain(): Promise<void> {
    await this.#takeNoMore();
    await this.end(0, 0);
  }

  /** Resolves once the jobs in hand have ended. */
  async #takeNoMore(): Promise<void> {
    if (!this.#closed) void Promise.resolve(this.#pool.gracefulShutdown()).catch(() => {});
    this.#closed = true;
    this.#gate.set("ended");
    await this.#pool.promise.catch(() => {});
  }

  /** Jobs in hand get `graceMs` before their signals abort, and `windUpMs` after. */
  end(graceMs: number, windUpMs: number): Promise<void> {
    this.#ending ??= (async () => {
      const stopped = this.#takeNoMore();
      await within(graceMs, stopped);
      this.#abort.abort();
      await within(windUpMs, stopped);
      // If this fails, the jobs are freed when the node leaves or its next shift begins.
      await this.deps.send(...this.deps.own(this.#pool.id, false)).catch(() => {});
    })();
    return this.#ending;
  }

  async #take(
    kind: string,
    id: string,
    handler: JobHandler<never>,
    envelope: Envelope | null,
  ): Promise<void> {
    this.#inHand.add(id);
    try {
      await this.#finish(kind, id, await this.#run(kind, handler, envelope));
    } finally {
      this.#inHand.delete(id);
      this.#gate.done(kind);
    }
  }

  async #run(
    kind: string,
    handler: JobHandler<never>,
    envelope: Envelope | null,
  ): Promise<Again | undefined> {
    if (!envelope) return undefined;
    const { clock, log } = this.deps;
    const { signal } = this.#abort;
    // The server's clock may be ahead of the one that counts. A retry has had its delay either way.
    if (signal.aborted || (envelope.failures === 0 && envelope.runAt > clock.now())) return { envelope };
    const attempt = envelope.failures + 1;
    try {
      return void (await handler(JSON.parse(envelope.data) as never, { attempt, signal }));
    } catch (err) {
      if (signal.aborted) return { envelope };
      const runAt = retryAt(err, { kind, attempt }, clock, log);
      return { envelope: { ...envelope, runAt, failures: attempt }, error: messageOf(err) };
    }
  }

  /**
   * After a return graphile-worker deletes the job, whoever holds it by then; after a throw it
   * touches only a job of its own. So this returns only once the job is gone.
   */
  async #finish(kind: string, id: string, again: Again | undefined): Promise<void> {
    const { clock, log, send } = this.deps;
    for (;;) {
      let ended: boolean;
      try {
        [{ ended }] = (await send(endJob(id, this.#pool.id, again, clock.now()))).rows as [
          { ended: boolean },
        ];
      } catch (err) {
        log.warn({ err, job: kind }, "Could not store the end of a job");
        await sleep(PAUSE_MS, undefined, { signal: this.#abort.signal });
        continue;
      }
      if (!ended) throw new Error("The job has passed to another node.");
      if (again) this.wakeAt(again.envelope.runAt);
      return;
    }
  }

  /** Keeps a short delay from being rounded up to the next regular look. */
  wakeAt(runAt: number): void {
    const delay = runAt - this.deps.clock.now();
    if (delay > 0 && delay < PAUSE_MS) setTimeout(() => this.#gate.wake(), delay + 2).unref();
  }
}
