import type { Logger } from "../../log.js";
import { type Duty, startDuty } from "../duty.js";
import { within } from "../within.js";
import type { Statement } from "./batch.js";
import { DUTY_LOCK } from "./locks.js";

const WIND_UP_MS = 5_000;

interface Wanted {
  name: string;
  duty: Duty;
  claiming?: boolean;
  running?: { stop(): Promise<void> };
}

/** A duty belongs to the node whose standing connection holds its lock, and goes with that connection. */
export class Duties {
  readonly #wanted = new Set<Wanted>();

  constructor(
    private readonly log: Logger,
    private readonly send: (statement: Statement) => Promise<unknown[]>,
  ) {}

  lead(name: string, duty: Duty): { stop(): Promise<void> } {
    const wanted: Wanted = { name, duty };
    this.#wanted.add(wanted);
    // The next beat tries again.
    this.claim().catch(() => {});
    return {
      stop: async () => {
        this.#wanted.delete(wanted);
        await this.#drop(wanted);
      },
    };
  }

  async claim(): Promise<void> {
    for (const wanted of this.#wanted) {
      if (wanted.running || wanted.claiming) continue;
      wanted.claiming = true;
      try {
        const won = await this.send([`SELECT 1 WHERE pg_try_advisory_lock(${DUTY_LOCK})`, [wanted.name]]);
        if (won.length === 0) continue;
        if (this.#wanted.has(wanted)) wanted.running = startDuty(wanted.name, wanted.duty, this.log);
        else await this.#unlock(wanted);
      } finally {
        wanted.claiming = false;
      }
    }
  }

  async dropAll(): Promise<void> {
    await within(WIND_UP_MS, Promise.all([...this.#wanted].map((wanted) => this.#drop(wanted))));
  }

  async #drop(wanted: Wanted): Promise<void> {
    const { running } = wanted;
    await running?.stop();
    if (!running || wanted.running !== running) return;
    wanted.running = undefined;
    await this.#unlock(wanted);
  }

  async #unlock({ name }: Wanted): Promise<void> {
    // It fails only with the connection, which frees the lock too.
    await this.send([`SELECT pg_advisory_unlock(${DUTY_LOCK})`, [name]]).catch(() => {});
  }
}
