import type { JobKind } from "../types.js";
import { hastenJobs } from "./jobs.js";
import { Shift, type ShiftDeps } from "./shift.js";

/** How late a timer may fire, and how soon a clock that jumped is noticed. */
const LOOK_EVERY_MS = 500;
const WIND_UP_MS = 1_000;
/** Longer than an effect has to wind up, so that it ends while the node still cannot commit. */
const EVICTED_WIND_UP_MS = 5_000;

/** Keeps a shift of workers going for as long as jobs are started. */
export class Worker {
  readonly kinds = new Map<string, JobKind>();
  #shift: Shift | undefined;
  /** The current one, and those that a fault has ended while they had jobs in hand. */
  readonly #shifts = new Set<Shift>();
  #timer: NodeJS.Timeout | undefined;
  #looking: Promise<void> | undefined;

  constructor(private readonly deps: ShiftDeps) {}

  async start(): Promise<void> {
    if (this.kinds.size === 0) return;
    this.#timer ??= setInterval(() => this.#looking ?? this.wake(), LOOK_EVERY_MS).unref();
    await this.wake();
  }

  wake(): Promise<void> {
    const looking = (this.#looking ?? Promise.resolve())
      .then(() => this.#look())
      // The node reports an outage, once.
      .catch((err) => this.deps.log.debug({ err }, "Could not look for jobs"))
      .finally(() => {
        if (this.#looking === looking) this.#looking = undefined;
      });
    this.#looking = looking;
    return looking;
  }

  wakeAt(runAt: number): void {
    this.#shift?.wakeAt(runAt);
  }

  /** The jobs in hand have passed to other nodes. */
  async evicted(): Promise<void> {
    await Promise.all([...this.#shifts].map((shift) => shift.end(0, EVICTED_WIND_UP_MS)));
  }

  async stop(graceMs: number): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    await Promise.all([...this.#shifts].map((shift) => shift.end(graceMs, WIND_UP_MS)));
  }

  async #look(): Promise<void> {
    if (!this.#timer) return;
    await this.deps.send(hastenJobs(this.deps.clock.now()));
    const last = this.#shift;
    if (last?.spent) {
      void last.drain().then(() => this.#shifts.delete(last));
      this.#shift = undefined;
    }
    if (!this.#timer) return;
    this.#shift ??= new Shift(this.deps, this.kinds);
    this.#shifts.add(this.#shift);
    await this.#shift.look();
  }
}
