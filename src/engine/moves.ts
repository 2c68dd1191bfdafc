import type { FlowDefinition } from "../flow/types.js";
import type { Json } from "../json.js";
import type { EventBody, Outcome, TicketPurpose } from "./events.js";
import type { Node, RunState } from "./state.js";
import type { StepFailure, TicketRequest } from "./types.js";

/** All that the reducer takes from outside. With the same one, the same state gives the same move. */
export interface World {
  now: number;
  newTicketId(): string;
  newRunId(): string;
  random(): number;
}

/** What the driver must do, in the transaction that stores the event. */
export type Effect =
  | { type: "perform"; node: Node }
  | { type: "open_ticket"; node?: Node; id: string; request: TicketRequest }
  | { type: "start_child"; node: Node; id: string; flow: string | FlowDefinition; inputs: Json }
  | { type: "resume_child"; run: string }
  | { type: "stop"; ticket?: string; child?: string; effect?: number };

export interface Move {
  event: EventBody;
  effect?: Effect;
}

/** One step, as the reducer looks at it. */
export interface At {
  state: RunState;
  node: Node;
  world: World;
}

export function completed(output: Json): Outcome {
  return { status: "completed", output };
}

export function failed(error: StepFailure): Outcome {
  return { status: "failed", error };
}

export function openTicket(
  { node, world }: At,
  purpose: TicketPurpose,
  request: TicketRequest,
  key?: string,
): Move {
  const id = world.newTicketId();
  return {
    event: { type: "ticket_opened", step: node.path, ticket: id, purpose, key },
    effect: { type: "open_ticket", node, id, request },
  };
}

/** Starts a child run, or takes up the one that an earlier attempt left unfinished. */
export function runChild(
  { node, world }: At,
  flow: string | FlowDefinition,
  inputs: Json,
  call: { key?: string; tolerant?: boolean } = {},
): Move {
  const { child } = node;
  const ending = child?.key === call.key && !child?.unborn ? child?.result?.status : undefined;
  const earlier = ending === "failed" || ending === "cancelled" ? child?.run : undefined;
  const id = earlier ?? world.newRunId();
  return {
    event: { type: "child_started", step: node.path, run: id, ...call },
    effect: earlier ? { type: "resume_child", run: id } : { type: "start_child", node, id, flow, inputs },
  };
}
