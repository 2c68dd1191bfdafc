import { AsyncLocalStorage } from "node:async_hooks";
import { type ActionContext, ActionError } from "../../engine/action.js";

/** The step whose work is running, by a path that no other round of a loop has. */
const current = new AsyncLocalStorage<{ steps: Steps; path: string }>();

/**
 * Keeps one invocation's steps and pauses apart, so that running the tool again finds each record and
 * each answer where it left them. Both are found by counting, and a recorded step's work is skipped.
 */
export class Steps {
  /** Rejects where the tool must end. It is no throw, since a `catch` would carry on as if approved. */
  readonly misused: Promise<never>;
  #misuse: (error: Error) => void = () => {};
  readonly #rounds = new Map<string, number>();
  #working: Promise<unknown>[] = [];
  #asking: Promise<unknown> = Promise.resolve();

  constructor(private readonly context: Pick<ActionContext, "record">) {
    this.misused = new Promise((_, reject) => {
      this.#misuse = reject;
    });
  }

  get #outer(): string | undefined {
    const store = current.getStore();
    return store?.steps === this ? store.path : undefined;
  }

  /** Starts once the questions before it are answered: a tool that has paused does nothing more. */
  step<T>(name: string, work: () => T | Promise<T>): Promise<T> {
    const outer = this.#outer;
    const label = outer === undefined ? name : `${outer}/${name}`;
    const round = (this.#rounds.get(label) ?? 0) + 1;
    this.#rounds.set(label, round);
    const record = () =>
      this.context.record(`step ${label}`, () =>
        current.run({ steps: this, path: `${label}[${round}]` }, work),
      );
    if (outer !== undefined) return record();
    const done = this.#asking.then(record);
    this.#working.push(done);
    return done;
  }

  /** Asks once the steps under way are recorded, or they would be done again with the answer. */
  pause<T>(method: "ask" | "task", ask: () => Promise<T>): Promise<T> {
    if (this.#outer !== undefined) {
      const message = `ctx.${method} cannot be called inside ctx.step, whose work would then be done twice. Call it before or after the step.`;
      this.#misuse(new ActionError("invalid_tool", message, { final: true }));
      return new Promise(() => {});
    }
    const answer = Promise.allSettled([this.#asking, ...this.#working.splice(0)]).then(ask);
    this.#asking = answer.catch(() => {});
    return answer;
  }
}
