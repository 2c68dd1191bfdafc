import type { Config } from "../config.js";
import { OPERATOR } from "../people/types.js";
import type { Connection } from "./connection.js";
import { badUsage } from "./exit.js";
import { type Io, Terminal } from "./terminal.js";

export interface Acting {
  /** The value of `--as`. */
  as?: string;
}

const STOP_SIGNALS = ["SIGINT", "SIGTERM"] as const;
/** As a shell reports a process that a signal ended. */
const SIGNAL_EXITS = { SIGINT: 130, SIGTERM: 143 };

/** What one command has around it. Each part is loaded when it is first asked for. */
export class Cli {
  readonly terminal: Terminal;
  readonly #closers: (() => unknown)[] = [];
  #hints: Promise<string[]> | undefined;
  #config: Promise<Config> | undefined;
  #interruption: AbortController | undefined;

  constructor(readonly io: Io) {
    this.terminal = new Terminal(io);
  }

  /** Adds .env to the environment, once. Gives its hints, and unless `quiet` prints them. */
  loadEnv({ quiet = false } = {}): Promise<string[]> {
    this.#hints ??= import("./settings.js").then(async ({ loadEnv }) => {
      const hints = await loadEnv(this.io.env);
      for (const hint of quiet ? [] : hints) this.terminal.note(`warning: ${hint}`);
      return hints;
    });
    return this.#hints;
  }

  config(): Promise<Config> {
    this.#config ??= (async () => {
      await this.loadEnv();
      const config = (await import("../config.js")).parseConfig(this.io.env);
      this.#listen("unhandledRejection", async (err) => {
        const log = (await import("../log.js")).createLogger(config.logLevel, config.secrets);
        log.error({ err }, "A promise was rejected and nothing awaited it, most likely in a tool");
      });
      return config;
    })();
    return this.#config;
  }

  /** With that person's rights; with nobody named, as the operator. */
  connect({ as }: Acting = {}): Promise<Connection> {
    return this.#connect(as ?? OPERATOR, as === undefined);
  }

  /** For what is done in a person's name: a request, a decision, an answer. */
  async connectAsPerson({ as }: Acting, { operator = false, listen = false } = {}): Promise<Connection> {
    const api = await this.#connect(as, operator, listen);
    if (as !== undefined || api.me.listed) return api;
    return badUsage("Say who is acting with --as <person>, an id in the people file.");
  }

  async #connect(person: string | undefined, operator: boolean, listen = false): Promise<Connection> {
    const { Connection } = await import("./connection.js");
    const api = new Connection(this, await this.config(), { person, operator, listen });
    this.onClose(() => api.close());
    await api.open();
    return api;
  }

  /** From now on the first SIGINT or SIGTERM only aborts this, with its name. The second ends the process. */
  interruption(): AbortSignal {
    if (this.#interruption) return this.#interruption.signal;
    const first = new AbortController();
    this.#interruption = first;
    let firstAt = 0;
    for (const name of STOP_SIGNALS) {
      this.#listen(name, () => {
        // Under npm one Ctrl-C arrives twice: from the terminal, and passed on.
        firstAt ||= performance.now();
        if (performance.now() - firstAt > 1_000) this.io.exit(SIGNAL_EXITS[name]);
        first.abort(name);
      });
    }
    return first.signal;
  }

  #listen(event: string, listener: (value: unknown) => void): void {
    this.io.on(event, listener);
    this.#closers.unshift(() => this.io.off(event, listener));
  }

  onClose(closer: () => unknown): void {
    this.#closers.push(closer);
  }

  async close(): Promise<void> {
    while (this.#closers.length > 0) await this.#closers.pop()?.();
  }
}
