import { EventEmitter } from "node:events";
import type { Core } from "../core.js";
import { RUN_TOPIC } from "../engine/types.js";
import { newId } from "../ids.js";

/** How many changes back a reader can resume. */
const KEPT = 5_000;
const ANY = "any";

export type Change = { position: number } & (
  | { event: "run"; runId: string }
  | { event: "flows" | "people"; runId?: undefined }
);

/** What has changed lately, as this node heard it. It holds ids only: readers go to the store for the truth. */
export class Changes {
  /** Positions mean nothing to another node, or after a restart. */
  readonly epoch = newId("e");
  readonly #recent: Change[] = [];
  readonly #listeners = new EventEmitter().setMaxListeners(0);
  #position = 0;
  readonly close: () => void;

  constructor({ store, flows, people }: Core) {
    this.close = store.listen(RUN_TOPIC, (runId) =>
      this.#add({ event: "run", runId, position: ++this.#position }),
    );
    flows.onChange(() => this.#add({ event: "flows", position: ++this.#position }));
    people.onChange(() => this.#add({ event: "people", position: ++this.#position }));
  }

  get position(): number {
    return this.#position;
  }

  /** Undefined when some of them are no longer kept. */
  after(position: number): Change[] | undefined {
    const missed = this.#position - position;
    if (!(missed >= 0 && missed <= this.#recent.length)) return undefined;
    return this.#recent.slice(this.#recent.length - missed);
  }

  /** Resolves once something (or that run) has changed after `position`, or `signal` aborts. */
  async wait(position: number, signal: AbortSignal, runId?: string): Promise<void> {
    const missed = this.after(position)?.some((change) => !runId || change.runId === runId) ?? true;
    if (missed || signal.aborted) return;
    await new Promise<void>((resolve) => {
      const done = (): void => {
        this.#listeners.off(runId ?? ANY, done);
        signal.removeEventListener("abort", done);
        resolve();
      };
      this.#listeners.on(runId ?? ANY, done);
      signal.addEventListener("abort", done);
    });
  }

  #add(change: Change): void {
    if (this.#recent.push(change) >= 2 * KEPT) this.#recent.splice(0, KEPT);
    if (change.runId) this.#listeners.emit(change.runId);
    this.#listeners.emit(ANY);
  }
}
