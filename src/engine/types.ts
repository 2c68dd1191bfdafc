import type {
  Approvers,
  BreakpointSide,
  Choice,
  EditRule,
  FlowDefinition,
  JsonSchema,
} from "../flow/types.js";
import type { Json, JsonObject } from "../json.js";
import type { Actor, ChatChannel } from "../people/types.js";
import type { Attachment, Reader, Tx } from "../store/types.js";
import type { RunEvent } from "./events.js";

export type Ending = "completed" | "rejected" | "expired" | "cancelled" | "failed";
export type RunStatus = "running" | "waiting" | Ending;
export type StepStatus = "pending" | "running" | "waiting" | "skipped" | Ending;

export interface StepFailure {
  code: string;
  message: string;
  /** The path of the step where it began. */
  step?: string;
  /** `retry` does not apply. */
  final?: boolean;
  /** A gate was not passed, so no handler may let the run go on. */
  gate?: boolean;
}

/** A chat, and the thread or topic in it. */
export interface Place {
  channel: ChatChannel;
  chat: string;
  thread?: string;
}

/** Where a request was made, and so where its requester hears about it. */
export interface Origin {
  channel: Actor["channel"];
  place?: Place;
  /** Set when an agent started the run. The agent then reports the ending, with `engine.report`. */
  conversation?: string;
  callId?: string;
}

/** A run's row. Its state is the fold of its events. */
export interface Run {
  id: string;
  /** Its own id, or that of its first ancestor. One lock covers the whole family. */
  rootId: string;
  parent?: { runId: string; path: string };
  flow: string;
  /** The hash of the pinned definition. */
  definition: string;
  status: RunStatus;
  requester: string;
  origin: Origin;
  attachments?: Attachment[];
  forkOf?: string;
  /** The number of events. */
  version: number;
  wakeAt?: number;
  /** What the requester was told at the end. */
  result?: string;
  createdAt: number;
  updatedAt: number;
}

export interface StepView {
  status: StepStatus;
  output: Json;
  error?: StepFailure;
}

export interface StepDetail extends StepView {
  /** `pay`, or for a nested step `loop[3].pay`. */
  path: string;
  id: string;
  kind: string;
  input?: Json;
  attempts: number;
  startedAt?: number;
  endedAt?: number;
  /** When a wait or the delay before a retry ends. */
  wakeAt?: number;
  ticketId?: string;
  childRunId?: string;
}

/** A run as the library and, in snake_case, the API give it. */
export interface RunView {
  runId: string;
  flow: string;
  status: RunStatus;
  requester: string;
  inputs: JsonObject;
  ticketId: string | null;
  /** Open now, in this run or its child runs. */
  ticketIds: string[];
  /** The top-level steps and hooks. `engine.steps` has the nested ones. */
  steps: Record<string, StepView>;
  outputs: JsonObject | null;
  reply: string | null;
  error: StepFailure | null;
  /** Why it did not go through, in the words of whoever or whatever stopped it. */
  reason: string | null;
  /** The next timer: a wait, a retry or a timeout. */
  wakeAt: number | null;
  createdAt: number;
  updatedAt: number;
}

export interface ChildResult {
  runId: string;
  status: Ending;
  outputs: JsonObject | null;
  reply: string | null;
  error: StepFailure | null;
}

export interface Breakpoint {
  step: string;
  at?: BreakpointSide;
  if?: string;
}

export interface StartRequest {
  /** A name in the catalog, or a definition that has been validated. */
  flow: string | FlowDefinition;
  inputs: unknown;
  actor: Actor;
  origin?: Omit<Origin, "channel">;
  /** Ids of stored files that the actor owns. */
  attachments?: string[];
  /** The same key from the same person gives the same run; with other inputs, 409. */
  idempotencyKey?: string;
  /** Admins only. */
  breakpoints?: Breakpoint[];
}

/**
 * approval: a gate. confirmation: a tool's `ctx.ask`. Both take `approve` or `reject`, from a human.
 * question, task: take `answer`. recovery: takes one of its choices as `answer`, from a human.
 * breakpoint: an admin approves (with `answer: {inputs, vars, steps}` to edit) or rejects.
 */
export type TicketKind = "approval" | "confirmation" | "question" | "task" | "recovery" | "breakpoint";

/** What a step asks of a person. The approvals layer makes a ticket of it. */
export interface TicketRequest {
  kind: TicketKind;
  title: string;
  prompt?: string;
  /** What the card shows, and what a decision binds to. */
  values: JsonObject;
  /** Beside the format's own forms, `role:admins` and `role:recovery` (who approved, else admins). */
  approvers: string[];
  quorum?: number | "all";
  editable?: Record<string, EditRule>;
  choices?: Choice[];
  /** For the answer. A question with neither this nor `choices` takes free text. */
  schema?: JsonSchema;
  /** A confirmation's proposed payload: the answer when the approver gives none. */
  payload?: Json;
  remindMs?: number;
  escalate?: { afterMs: number; to: string[] };
  timeoutMs?: number;
  announce?: boolean;
  /** Which of the flow's gates this is. */
  stage?: number;
}

export interface Settlement {
  outcome: "approved" | "rejected" | "answered" | "expired" | "failed";
  /** The person whose decision settled it. */
  by?: string;
  /** Everyone whose vote counted. */
  approvers?: string[];
  reason?: string;
  edits?: JsonObject;
  answer?: Json;
  /** With a task's answer: end the run here, or fail it so that it can be resumed. */
  stop?: "end" | "halt";
}

export interface AskRequest extends Pick<TicketRequest, "quorum" | "remindMs" | "escalate" | "announce"> {
  kind: "confirmation" | "question" | "task" | "approval";
  title: string;
  prompt?: string;
  values?: JsonObject;
  /** `requester` by default. */
  approvers?: Approvers;
  choices?: Choice[];
  schema?: JsonSchema;
  payload?: Json;
  timeoutMs?: number;
}

export type Signal =
  /** Releases a `wait` for that signal or with that step id. An early one is kept for it. */
  | { type: "signal"; name: string; payload?: Json }
  /** Merges into `run.data`. */
  | { type: "data"; data: JsonObject }
  /** Takes a failed run up again at its failed steps. */
  | { type: "retry" }
  /** Takes a failed run on past the failed step, unless a gate would be skipped with it. */
  | { type: "skip"; step?: string; output?: Json };

/** One run's change, as observers see it inside the transaction that makes it. */
export interface RunChange {
  run: Run;
  flow: FlowDefinition;
  /** In order. The last has position `run.version - 1`. */
  events: RunEvent[];
  /** Builds the run's view, without the tickets of child runs. */
  view(): RunView;
}

export type RunObserver = (tx: Tx, change: RunChange) => Promise<void> | void;

/** Every change to a run, or to one of its tickets, is announced under this topic with the root's id. */
export const RUN_TOPIC = "run";

export interface Engine {
  /** Resolves once the start is on disk. Use `settled` to wait for the first pause. */
  start(request: StartRequest): Promise<RunView>;
  /** As `start`, inside the caller's transaction. */
  startIn(tx: Tx, request: StartRequest): Promise<RunView>;
  /** The run at its next pause or its end; as it stands once `timeoutMs` passes or `signal` aborts. */
  settled(run: string | RunView, options?: { timeoutMs?: number; signal?: AbortSignal }): Promise<RunView>;
  // The readers throw `unknown_run` (404) and check no visibility: see `approvals.visibleRun`.
  view(runId: string, reader?: Reader): Promise<RunView>;
  steps(runId: string): Promise<StepDetail[]>;
  events(runId: string, from?: number): Promise<RunEvent[]>;
  definition(hash: string, reader?: Reader): Promise<FlowDefinition>;
  /** The requester or an admin. */
  cancel(runId: string, actor: Actor, reason?: string): Promise<RunView>;
  /** The requester or an admin; `retry` and `skip` need an admin, unless the run was halted. */
  signal(runId: string, signal: Signal, actor: Actor): Promise<RunView>;
  /** Admins only. Copies the first `at` events (by default all but the ending) into a new run. */
  fork(runId: string, options: { at?: number; inputs?: JsonObject }, actor: Actor): Promise<RunView>;
  /** Gives `value` to an action that waits in `park(name)`. It may come before the action parks. */
  unpark(tx: Tx, runId: string, step: string, name: string, value: Json): Promise<void>;
  /** Stores what the requester was told about an ended run, which makes `/status` done. */
  report(tx: Tx, runId: string, result: string): Promise<void>;
  /** After a restore from backup: every effect that the run has yet to finish may already have happened. */
  doubt(runId: string): Promise<void>;
  observe(observer: RunObserver, concerns?: (change: RunChange) => boolean): void;
}
