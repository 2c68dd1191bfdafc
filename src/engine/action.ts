import type { FlowDefinition, JsonSchema } from "../flow/types.js";
import type { Json, JsonObject } from "../json.js";
import type { Person } from "../people/types.js";
import type { Tx } from "../store/types.js";
import type { AskRequest, ChildResult, Origin, Settlement } from "./types.js";

interface ActionBase {
  name: string;
  description: string;
  /** JSON Schema for `with`. The input is checked against it, and gets its defaults. */
  input?: JsonSchema;
  output?: JsonSchema;
  /** Text parameters that the action also gets in `parts`, to keep the author's code apart from values. */
  verbatim?: string[];
}

/** Touches nothing outside the store, so it runs in the run's own transaction: exactly once. */
export interface InlineAction extends ActionBase {
  /** `pure` reads nothing but its input, so a dry run performs it and a plan may use it. */
  effect: "pure" | "store";
  /** A throw fails the step and undoes nothing, so check first and write last. */
  run(input: JsonObject, context: InlineContext): unknown;
}

/** Runs after the commit that asked for it. */
export interface OutsideAction extends ActionBase {
  /** After a crash a `read` is retried and a `write` asks a person, unless the step says otherwise. */
  effect: "read" | "write";
  /** For an action whose kind of effect depends on its input, such as an HTTP method. */
  reads?(input: JsonObject): boolean;
  /** The host or tool whose circuit breaker covers this call. */
  circuit?(input: JsonObject): string | undefined;
  run(input: JsonObject, context: ActionContext): unknown;
}

export type Action = InlineAction | OutsideAction;

export interface StepContext {
  runId: string;
  rootId: string;
  flow: FlowDefinition;
  /** The step's path. */
  step: string;
  requester: Pick<Person, "id" | "name" | "email" | "manager" | "groups">;
  origin: Origin;
  /** The same on every attempt at this step, and after any crash. */
  idempotencyKey: string;
  now: number;
  /**
   * For each `verbatim` parameter, and each text in one that is written as a list (`args.0`):
   * the author's text at even indexes, and evaluated values at odd ones.
   */
  parts: Record<string, string[]>;
}

export interface InlineContext extends StepContext {
  tx: Tx;
  /** Adds an event to the run's history. `progress` reaches the requester. */
  emit(name: string, data: Json): void;
}

/**
 * `ask`, `call`, `delegate` and `park` end this invocation: their promise never settles, and nothing waits in
 * memory. When the answer comes, `run` starts again from the top and they resolve at once.
 */
export interface ActionContext extends StepContext {
  attempt: number;
  /** Aborts on the step's timeout and on cancellation. */
  signal: AbortSignal;
  /** The step's `uses`. */
  uses: string[];
  /** Does `work` once and records its result. */
  record<T>(name: string, work: () => T | Promise<T>): Promise<T>;
  /** Opens a ticket. A rejection or expiry ends the run, so only an approval or answer comes back. */
  ask(request: AskRequest): Promise<Settlement>;
  /** Runs a child flow and gives its outputs. Any other ending becomes this step's. */
  call(flow: string | FlowDefinition, inputs: JsonObject): Promise<JsonObject>;
  /** As `call`, but every ending comes back as data. */
  delegate(flow: string | FlowDefinition, inputs: JsonObject): Promise<ChildResult>;
  /** Waits for `engine.unpark` with this step and name. */
  park(name: string): Promise<Json>;
  progress(data: Json): Promise<void>;
}

/** Fails a step with a stable code; the code `rejected` ends the run as rejected. Any other throw becomes `action_failed`. */
export class ActionError extends Error {
  override name = "ActionError";

  constructor(
    readonly code: string,
    message: string,
    /**
     * `final`: another attempt cannot help. `gate`: no handler may let the run go on.
     * `answered`: the other side is up and said no, so its circuit breaker does not count this.
     */
    readonly options: { final?: boolean; gate?: boolean; answered?: boolean } = {},
  ) {
    super(message);
  }
}

export interface Actions {
  get(name: string): Action | undefined;
  list(): Action[];
  /** Replaces any action of that name. */
  add(action: Action): void;
  remove(name: string): void;
  /** Supplies actions that can't be listed ahead, such as those of a server that is down. */
  addResolver(resolve: (name: string) => Action | undefined): void;
}

export interface Secrets {
  /** Throws an ActionError that names what is missing. */
  resolve(names: string[]): Promise<Record<string, string>>;
}
