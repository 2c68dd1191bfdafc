import { awaited } from "../../approvals/format.js";
import type { Ticket } from "../../approvals/types.js";
import type { Core } from "../../core.js";
import type { RunEvent } from "../../engine/events.js";
import type { RunView } from "../../engine/types.js";
import { textOf } from "../../flow/expression.js";
import { canonical, isObject, type JsonObject, sha256 } from "../../json.js";
import { INSIST } from "../models/types.js";
import { hasEnded, plainly, readEnded, responseOf, stopsFollowers, waitingText } from "../outcome.js";
import { refusalOf } from "../think.js";
import type { CallRef } from "../types.js";
import { dropFollowers } from "./order.js";
import type { Editing, OpenCall, QueuedCall, Turn } from "./record.js";

// A call's way through a turn: its run is started, watched, and answered.

const refOf = ({ turn, call, runId }: OpenCall): CallRef => ({ turn, call, runId });

export async function openTicketOf({ tx }: Editing, view: RunView): Promise<Ticket | undefined> {
  return view.ticketId ? tx.tickets.get(view.ticketId) : undefined;
}

/** Work done outside and recoveries can take any time, and are no question to the person in the chat. */
function holdsOn(call: OpenCall, ticket: Ticket | undefined): ticket is Ticket {
  return call.holds && ticket !== undefined && ticket.kind !== "task" && ticket.kind !== "recovery";
}

/** Whether a call that has paused before is heard of again: it asks anew, or goes from asking to outside work. */
export function pausesAnew(call: OpenCall, ticket: Ticket | undefined): boolean {
  if (ticket?.kind === "task") return call.asked !== undefined;
  return holdsOn(call, ticket) && ticket.id !== call.asked;
}

function pendingResponse(view: RunView, ticket: Ticket | undefined): JsonObject {
  return ticket
    ? { status: "pending", ticketId: ticket.id, waiting_for: awaited(ticket) }
    : { status: "pending", runId: view.runId };
}

function noteWaiting(turn: Turn, view: RunView, ticket: Ticket | undefined): void {
  turn.ticketIds = [...new Set([...turn.ticketIds, ...view.ticketIds])];
  turn.waiting.push(ticket ? waitingText(ticket) : "This is under way. I will tell you when it ends.");
}

async function openTwin(core: Core, editing: Editing, sameness: string): Promise<RunView | undefined> {
  for (const { runId } of editing.record.calls.filter((open) => open.sameness === sameness)) {
    const view = await core.engine.view(runId, editing.tx);
    if (view.ticketId) return view;
  }
  return undefined;
}

/** Starts the call's run in the transaction that takes it from the queue, so it is never started twice. */
export async function startCall(core: Core, editing: Editing, queued: QueuedCall): Promise<void> {
  const { call, launch, insists, position, agent } = queued;
  const { tx, record } = editing;
  const turn = record.turn as Turn;
  const { flow, inputs, ...manner } = launch;
  const sameness = sha256(canonical([flow, inputs]).toLowerCase());
  const twin = await openTwin(core, editing, sameness);
  // Only the person can insist, so not in answer to being pointed, nor in a turn that they did not begin.
  if (twin && !(insists && !turn.cause && !turn.pointed.includes(twin.runId))) {
    const ticket = await openTicketOf(editing, twin);
    const note = `The same request is open already, so no second one was made. If the requester insists on another, call again with ${INSIST}: true.`;
    const response = { ...pendingResponse(twin, ticket), duplicate: true, note };
    editing.add({ type: "result", turn: queued.turn, call, response, ticketId: ticket?.id });
    dropFollowers(editing, queued);
    turn.pointed.push(twin.runId);
    return noteWaiting(turn, twin, ticket);
  }
  try {
    const { runId } = await core.engine.startIn(tx, {
      flow,
      inputs,
      actor: record.actor,
      origin: { conversation: record.key, callId: call.id, place: record.place },
      attachments: record.files?.list.map(({ id }) => id),
    });
    const { invocation, spent } = turn;
    record.calls.push({
      ...manner,
      turn: queued.turn,
      position,
      call,
      runId,
      invocation,
      agent,
      sameness,
      spent,
      awaited: true,
      seen: 0,
    });
    turn.acted = true;
    turn.filed ||= manner.kind === "flow";
  } catch (error) {
    editing.add({ type: "result", turn: queued.turn, call, response: refusalOf(error) });
  }
}

export async function collectProgress(editing: Editing, call: OpenCall): Promise<void> {
  const events = await editing.tx.streams.read<RunEvent>(call.runId, call.seen);
  call.seen += events.length;
  for (const event of events) {
    if (event.type !== "emitted" || event.name !== "progress") continue;
    const text = textOf((isObject(event.data) && event.data.message) || event.data);
    editing.add(
      { type: "progress", ...refOf(call), text },
      { invocation: call.invocation, author: call.agent },
    );
  }
}

/** Answers a call whose run has ended. With `quiet`, the model already knows. */
export async function closeCall(core: Core, editing: Editing, call: OpenCall, quiet = false): Promise<void> {
  const { record } = editing;
  const turn = record.turn as Turn;
  const ended = await readEnded(core.engine, editing.tx, call.runId, call);
  const { view, tickets } = ended;
  const plain = plainly(ended, call);
  const minor = call.kind !== "flow" && !call.paused && tickets.length === 0;
  record.calls = record.calls.filter((open) => open !== call);
  turn.untold.push({
    runId: call.runId,
    plain,
    minor,
    failed: view.status === "failed" && tickets.length > 0,
  });
  if (!quiet) {
    const response = responseOf(ended, call);
    editing.add({ type: "result", ...refOf(call), response, late: call.paused, ticketId: tickets[0]?.id });
    if (call.verbatim && view.status === "completed") turn.verbatim.push(plain);
  }
  if (stopsFollowers(ended)) dropFollowers(editing, call);
}

/** Looks at the run of a call that the turn waits for, and stops waiting once there is something to say. */
export async function watchCall(core: Core, editing: Editing, call: OpenCall): Promise<void> {
  const turn = editing.record.turn as Turn;
  // The view comes first: whatever ran before its ending is then among the events.
  const view = await core.engine.view(call.runId, editing.tx);
  await collectProgress(editing, call);
  if (hasEnded(view)) return closeCall(core, editing, call);

  const ticket = await openTicketOf(editing, view);
  const patience = turn.waitUntil ?? 0;
  const soon = view.status === "running" || (!ticket && (view.wakeAt ?? Number.POSITIVE_INFINITY) < patience);
  if (soon && editing.now < patience) return;
  call.awaited = false;
  if (ticket && ticket.id === call.asked) return;
  if (ticket?.kind === "task") call.asked = undefined;
  noteWaiting(turn, view, ticket);
  if (holdsOn(call, ticket)) {
    const { id: ticketId, kind, prompt, title, payload } = ticket;
    editing.add({ type: "asked", ...refOf(call), ticketId, kind, hint: prompt ?? title, payload });
    call.asked = ticketId;
    turn.heldBy = call.runId;
  } else {
    const response = pendingResponse(view, ticket);
    editing.add({
      type: "result",
      ...refOf(call),
      response,
      pending: true,
      late: call.paused,
      ticketId: view.ticketId ?? undefined,
    });
  }
  call.paused = true;
}
