import { CountersignError } from "../errors.js";
import type { FlowDefinition } from "../flow/types.js";
import { sha256 } from "../json.js";
import type { Reader, Tx } from "../store/types.js";
import { fold } from "./apply.js";
import type { RunEvent } from "./events.js";
import type { RunState } from "./state.js";
import type { Run } from "./types.js";

const KEPT_DEFINITIONS = 500;
const KEPT_STATES = 64;
/** A shorter history is folded again faster than it is worth keeping. */
const LONG_HISTORY = 200;

function keep<V>(cache: Map<string, V>, key: string, value: V, most: number): void {
  cache.set(key, value);
  if (cache.size > most) cache.delete(cache.keys().next().value as string);
}

/** Reads runs back from the store. What it keeps in memory is bounded, and never the truth. */
export class History {
  readonly #hashes = new WeakMap<FlowDefinition, string>();
  readonly #definitions = new Map<string, FlowDefinition>();
  readonly #states = new Map<string, RunState>();

  /** Stores the definition under its hash, unless it is known to be there. */
  async pin(tx: Tx, flow: FlowDefinition): Promise<string> {
    // Not the canonical digest: the order of `inputs` is the order of a card's fields.
    const hash = this.#hashes.get(flow) ?? sha256(JSON.stringify(flow)).slice(0, 32);
    this.#hashes.set(flow, hash);
    if (this.#definitions.has(hash)) return hash;
    await tx.definitions.add(hash, flow);
    tx.afterCommit(() => keep(this.#definitions, hash, flow, KEPT_DEFINITIONS));
    return hash;
  }

  async definition(reader: Reader | Tx, hash: string): Promise<FlowDefinition> {
    const known = this.#definitions.get(hash);
    const flow = known ?? (await reader.definitions.get(hash));
    if (!flow) throw new Error(`The store has no definition ${hash}.`);
    const remember = (): void => keep(this.#definitions, hash, flow, KEPT_DEFINITIONS);
    if (known) return flow;
    // Inside a transaction the row may be one that is yet to be committed.
    if ("afterCommit" in reader) reader.afterCommit(remember);
    else remember();
    return flow;
  }

  async run(reader: Reader, id: string): Promise<Run> {
    const run = await reader.runs.get(id);
    if (!run) throw new CountersignError("not_found", "unknown_run", "Run not found. Check its id.");
    return run;
  }

  /** Lends the run's state to `read`, which must not change or keep it. */
  async peek<T>(reader: Reader, run: Run, read: (state: RunState) => T): Promise<T> {
    const kept = this.#states.get(run.id);
    return read(kept?.version === run.version ? kept : await this.#fold(reader, run));
  }

  /** Gives the state away to be changed. If the transaction rolls back, it is never seen again. */
  async take(reader: Reader, run: Run): Promise<RunState> {
    const kept = this.#states.get(run.id);
    this.#states.delete(run.id);
    return kept?.version === run.version ? kept : this.#fold(reader, run);
  }

  giveBack(tx: Tx, run: Run, state: RunState): void {
    const worthKeeping = run.status === "running" || (run.status === "waiting" && run.version > LONG_HISTORY);
    if (worthKeeping) tx.afterCommit(() => keep(this.#states, run.id, state, KEPT_STATES));
  }

  async #fold(reader: Reader, run: Run): Promise<RunState> {
    const events = await reader.streams.read<RunEvent>(run.id);
    // Outside a transaction, later events may have been committed since the row was read.
    return fold(run.id, await this.definition(reader, run.definition), events.slice(0, run.version));
  }
}
