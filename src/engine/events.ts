import type { Json, JsonObject } from "../json.js";
import type { Breakpoint, Ending, RunStatus, Settlement, StepFailure, TicketKind } from "./types.js";

/** How a step, a list of steps or a run ended. */
export interface Outcome {
  status: Ending;
  output?: Json;
  error?: StepFailure;
}

/** Why a step holds a ticket. */
export type TicketPurpose = "step" | "ask" | "crash" | "error" | "before" | "after";

/** The stored history of a run. `step` is a path. Events are never changed once written. */
export type EventBody =
  | {
      type: "run_started";
      inputs: JsonObject;
      requester: JsonObject;
      vars?: JsonObject;
      deadline?: number;
      breakpoints?: Breakpoint[];
      /** For a child run: how many ancestors it has, and whether one of them has a gate. */
      depth?: number;
      underGate?: boolean;
    }
  | { type: "run_overdue"; ticket?: string; deadline?: number }
  | { type: "run_ending"; outcome: Outcome; by?: string; reason?: string }
  | { type: "hook_started"; hook: "on_complete" | "on_error" | "finally" }
  | { type: "run_ended"; status: Ending; outputs?: JsonObject; reply?: string; error?: StepFailure }
  | { type: "run_resumed"; by?: string; skip?: string; output?: Json }
  | { type: "run_forked"; from: string; by: string }
  | { type: "run_restored" }
  | { type: "gates_reopened"; steps: string[] }
  | { type: "inputs_edited"; edits: JsonObject; by: string }
  | { type: "state_edited"; by: string; inputs?: JsonObject; vars?: JsonObject; steps?: JsonObject }
  | { type: "signal_received"; name: string; payload: Json; by: string }
  | { type: "data_received"; data: JsonObject; by: string }
  | { type: "step_skipped"; step: string; because: "if" | "failure" }
  | {
      type: "step_started";
      step: string;
      input?: Json;
      deadline?: number;
      wakeAt?: number;
      signal?: string;
    }
  | { type: "block_started"; step: string; key: string }
  | {
      type: "ticket_opened";
      step: string;
      ticket: string;
      kind: TicketKind;
      purpose: TicketPurpose;
      key?: string;
    }
  | { type: "ticket_settled"; step: string; ticket: string; settlement: Settlement }
  | { type: "effect_requested"; step: string }
  | { type: "effect_begun"; step: string }
  | { type: "effect_recorded"; step: string; key: string; value: Json }
  | { type: "effect_parked"; step: string; key: string }
  | { type: "emitted"; step: string; name: string; data: Json }
  | { type: "child_started"; step: string; run: string; key?: string }
  | { type: "child_changed"; step: string; status: RunStatus; gated?: boolean }
  | { type: "attempt_ended"; step: string; outcome: Outcome }
  | { type: "step_stopping"; step: string; because: "cancel" | "timeout" }
  | { type: "step_retrying"; step: string; wakeAt: number }
  | { type: "step_ended"; step: string; outcome: Outcome; vars?: JsonObject; jump?: string };

export type RunEvent = EventBody & { at: number };
