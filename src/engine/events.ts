import type { Hook } from "../flow/steps.js";
import type { Json, JsonObject } from "../json.js";
import type { Breakpoint, ChildResult, Ending, Settlement, StepFailure } from "./types.js";

/** How a step, a list of steps or a run ended. */
export interface Outcome {
  status: Ending;
  output?: Json;
  error?: StepFailure;
}

/** Why a step holds a ticket: it is one, its action asked, it needs recovery, or it has a breakpoint. */
export type TicketPurpose = "step" | "ask" | "crash" | "error" | "before" | "after";

/** A gate behind the run, in a form that can be asked again. */
export interface PastGate {
  title: string;
  approvers: string[];
  quorum?: number | "all";
  show?: JsonObject;
  /** Its `if` was false, or a jump went past it. */
  skipped?: boolean;
}

export interface RunStart {
  inputs: JsonObject;
  requester: JsonObject;
  vars?: JsonObject;
  deadline?: number;
  breakpoints?: Breakpoint[];
  /** For a child run: its depth, its parent step's idempotency key, and whether an ancestor has a gate. */
  child?: { depth: number; key: string; underGate: boolean; restored?: boolean };
}

export type RunLevelEvent =
  | ({ type: "run_started" } & RunStart)
  | { type: "run_overdue"; ticket: string }
  | { type: "run_extended"; deadline: number }
  | { type: "run_ending"; outcome: Outcome; by?: string; reason?: string }
  | { type: "hook_started"; hook: Hook }
  | { type: "hooks_stopped"; by?: string; reason?: string }
  | { type: "run_ended"; status: Ending; outputs?: JsonObject; reply?: string; error?: StepFailure }
  | { type: "run_resumed"; by?: string; skip?: string; output?: Json; deadline?: number }
  | { type: "run_forked"; from: string; by: string; deadline?: number; edited?: true }
  | { type: "run_restored" }
  | { type: "gates_reopened"; gates: PastGate[] }
  | { type: "state_edited"; by: string; inputs?: JsonObject; vars?: JsonObject; outputs?: JsonObject }
  | { type: "signal_received"; name: string; payload: Json; by: string }
  | { type: "data_received"; data: JsonObject; by: string };

/** `step` is a path. A step that ends at once has no `step_started`. */
export type StepEvent = { step: string } & (
  | { type: "step_skipped"; because: "if" | "failure" }
  | { type: "step_started"; input?: Json; deadline?: number; wakeAt?: number }
  | { type: "block_started"; key: number | "fallback" }
  | { type: "ticket_opened"; ticket: string; purpose: TicketPurpose; key?: string }
  | { type: "ticket_settled"; settlement: Settlement }
  | { type: "effect_requested"; deadline?: number }
  | { type: "effect_begun" }
  | { type: "effect_recorded"; key: string; value: Json }
  | { type: "effect_parked"; key: string }
  | { type: "emitted"; name: string; data: Json }
  | { type: "child_started"; run: string; key?: string; tolerant?: boolean }
  | { type: "child_changed"; waiting: boolean }
  | { type: "child_ended"; result: ChildResult; gates?: PastGate[]; unborn?: boolean }
  | { type: "attempt_ended"; outcome: Outcome }
  | { type: "step_stopping"; because: "cancel" | "timeout" }
  | { type: "step_retrying"; wakeAt: number; error?: StepFailure }
  | {
      type: "step_ended";
      outcome: Outcome;
      vars?: JsonObject;
      jump?: string;
      endsRun?: { reason?: string };
      /** The action went through with this outcome, and it was `save` or `next` that failed. */
      performed?: Outcome;
    }
);

export type EventBody = RunLevelEvent | StepEvent;

/** The stored history of a run. Events are never changed once written. */
export type RunEvent = EventBody & { at: number };

export type EventOf<Type extends RunEvent["type"]> = Extract<RunEvent, { type: Type }>;
