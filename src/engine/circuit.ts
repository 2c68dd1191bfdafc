import type { Clock } from "../clock.js";
import { ActionError } from "./action.js";

const FAILURES = 5;
const OPEN_MS = 30_000;
const MOST_CIRCUITS = 1_000;

/** Spares a host or tool that keeps failing. Each node counts for itself, and a restart forgets. */
export class Circuits {
  readonly #failing = new Map<string, { failures: number; until: number }>();

  constructor(private readonly clock: Clock) {}

  check(name: string): void {
    const circuit = this.#failing.get(name);
    if (!circuit || circuit.failures < FAILURES || circuit.until <= this.clock.now()) return;
    const message = `${name} failed ${FAILURES} times in a row, so it is not called for ${OPEN_MS / 1000} s. Try again then.`;
    throw new ActionError("circuit_open", message);
  }

  note(name: string, outage: boolean): void {
    const failures = (this.#failing.get(name)?.failures ?? 0) + 1;
    this.#failing.delete(name);
    if (outage) this.#failing.set(name, { failures, until: this.clock.now() + OPEN_MS });
    if (this.#failing.size > MOST_CIRCUITS) this.#failing.delete(this.#failing.keys().next().value as string);
  }
}
