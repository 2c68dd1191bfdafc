/** How many workers may look for a job at once, while they keep finding one. */
const WIDEST = 6;

/**
 * Decides when graphile-worker's idle workers look for a job, and which kinds they must pass over.
 * Left alone, hundreds of them would each poll, and one slow kind could take them all.
 */
export class Gate {
  /** The workers that are looking now. */
  looking = 0;
  readonly #idle: ((forbidden: string[]) => void)[] = [];
  readonly #free: Map<string, number>;
  #state: "held" | "open" | "ended" = "held";
  #news = true;
  #streak = 0;

  constructor(concurrency: Iterable<[kind: string, most: number]>) {
    this.#free = new Map(concurrency);
  }

  /** A worker waits here before each look. */
  pass(): Promise<string[]> {
    return new Promise((resolve) => {
      this.#idle.push(resolve);
      this.#admit();
    });
  }

  set(state: "held" | "open" | "ended"): void {
    if (this.#state !== "ended") this.#state = state;
    this.wake();
  }

  wake(): void {
    this.#news = true;
    this.#admit();
  }

  found(kind: string): void {
    this.looking--;
    this.#streak++;
    this.#free.set(kind, (this.#free.get(kind) as number) - 1);
    this.wake();
  }

  foundNone(): void {
    this.looking--;
    this.#streak = 0;
    this.#admit();
  }

  done(kind: string): void {
    this.#free.set(kind, (this.#free.get(kind) as number) + 1);
    this.wake();
  }

  #admit(): void {
    if (this.#state === "ended") for (const worker of this.#idle.splice(0)) worker([]);
    const width = Math.min(Math.max(1, this.#streak), WIDEST);
    while (this.#state === "open" && this.#idle.length > 0 && this.looking < width) {
      if (!this.#news && this.#streak === 0) return;
      // Those who are looking may each take a place, so only a look on its own sees every kind with room.
      if (this.looking === 0) this.#news = false;
      const forbidden = [...this.#free].filter(([, free]) => free <= this.looking).map(([kind]) => kind);
      this.looking++;
      this.#idle.pop()?.(forbidden);
    }
  }
}
