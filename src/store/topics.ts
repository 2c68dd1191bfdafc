import type { Logger } from "../log.js";

/** This node's listeners. One that throws is logged, and the others still hear. */
export class Topics {
  readonly #listeners = new Map<string, Set<(message: string) => void>>();

  constructor(private readonly log: Logger) {}

  listen(topic: string, listener: (message: string) => void): () => void {
    const listeners = this.#listeners.get(topic) ?? new Set();
    this.#listeners.set(topic, listeners.add(listener));
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.#listeners.delete(topic);
    };
  }

  publish(topic: string, message: string): void {
    for (const listener of this.#listeners.get(topic) ?? []) this.guard(() => listener(message));
  }

  guard(callback: () => void): void {
    try {
      callback();
    } catch (err) {
      this.log.error({ err }, "A listener failed after a commit");
    }
  }
}
