import { checkStateEdit, reopenGates } from "../engine/edits.js";
import { leavesGate } from "../engine/gates.js";
import { approvalRequest } from "../engine/requests.js";
import { scopeOf } from "../engine/scope.js";
import type { JsonObject } from "../json.js";
import type { Actor, Directory } from "../people/types.js";
import { checkedAnswer, checkedEdits, normalized } from "./answers.js";
import { addName, differences, TICKET_JOB } from "./desk.js";
import { awaited, formatFields, nameOn } from "./format.js";
import { allowsRequester, lacksDirectory, requesterOf, rosterOf, seatFor } from "./policy.js";
import { checkText, refuse, requireOpen } from "./refusals.js";
import { type Changed, changeTicket, type Held, type TicketDeps } from "./tickets.js";
import { ANYONE, type Decision, type Ticket } from "./types.js";

type Change = () => Promise<void>;

/** The one transaction that every tap, route, tool and command reaches. */
export function decide(deps: TicketDeps, ticketId: string, given: Decision, actor: Actor): Promise<Changed> {
  return changeTicket(deps, ticketId, actor, (held) => {
    const { ticket } = held;
    const seat = requireSeat(deps, held, actor, given.decision === "reject");
    if ((given.revision ?? 0) !== ticket.revision) {
      const message = `This request has been edited since you saw it. Check the new values (revision ${ticket.revision}) and decide again.`;
      refuse("conflict", "stale_revision", message);
    }
    const decision = Object.assign({}, normalized(ticket, given), {
      reason: checkText(given.reason, "reason"),
    });
    const change = changeFor(deps, held, decision, actor, seat);
    return () => {
      addName(ticket, actor.id, deps.people.require(actor).name);
      return change();
    };
  });
}

/** "Any member" stops counting once there is a directory. */
export function isInvolved(ticket: Ticket, person: string, directory: Directory | undefined): boolean {
  return ticket.involved.includes(person) || (!directory && ticket.involved.includes(ANYONE));
}

/** The seat that the actor decides from. With `afterVoting`, one that they have already used will do. */
export function requireSeat(
  { people }: TicketDeps,
  { ticket, company }: Held,
  actor: Actor,
  afterVoting: boolean,
): string {
  const { id } = people.require(actor);
  if (id === requesterOf(ticket, company.directory) && !allowsRequester(ticket)) {
    refuse("forbidden", "own_request", "You cannot decide your own request. Somebody else has to.");
  }
  if (actor.agent && ticket.kind !== "question" && ticket.kind !== "task") {
    refuse(
      "forbidden",
      "needs_human",
      "An agent cannot decide this. A person has to, in chat or in the web inbox.",
    );
  }
  if (lacksDirectory(ticket, company)) {
    refuse(
      "forbidden",
      "needs_directory",
      "This request was made under a people file, which is now missing. Put it back in FLOWS_DIR.",
    );
  }
  if (ticket.kind === "breakpoint") people.requireAdmin(actor, "act at a breakpoint");
  if (isInvolved(ticket, id, company.directory)) requireOpen(ticket);
  const roster = rosterOf(ticket, company);
  const used = roster.votes.find((vote) => vote.by === id || vote.seat === id);
  const seat = ticket.status === "open" ? seatFor(id, ticket, roster, company) : undefined;
  if (seat !== undefined) return seat;
  if (!used) refuse("forbidden", "not_eligible", "This request is not yours to decide.");
  if (afterVoting) return used.seat;
  const who = used.by === id ? "You have" : `${nameOn(ticket, used.by)}, standing in for you, has`;
  return refuse(
    "conflict",
    "already_voted",
    `${who} already approved this. It waits for ${awaited(ticket)}.`,
  );
}

function changeFor(deps: TicketDeps, held: Held, decision: Decision, actor: Actor, seat: string): Change {
  const { desk } = deps;
  const { session, live, ticket } = held;
  const { reason } = decision;
  const audit = (more?: JsonObject): void => {
    const detail = {
      decision: decision.decision,
      reason,
      for: seat === actor.id ? undefined : seat,
      ...more,
    };
    desk.audit(session.tx, ticket, "decision", actor, detail as JsonObject);
  };
  if (decision.decision === "reject") {
    return () => {
      audit();
      return desk.settle(session, live, ticket, { outcome: "rejected", by: actor.id, reason });
    };
  }
  if (decision.decision === "answer") return answering(deps, held, decision, actor, audit);

  const edits = checkedEdits(ticket, live.state, decision.edits ?? {});
  const edited = Object.keys(edits).length > 0;
  if (decision.decision === "edit" && !edited)
    refuse("invalid", "invalid_edit", "That changes nothing. Give a different value.");
  const answer = ticket.kind === "confirmation" ? checkedAnswer(ticket, decision.answer) : undefined;
  const stateEdit =
    ticket.kind === "breakpoint" && decision.answer != null
      ? checkStateEdit(live.state, decision.answer)
      : undefined;
  return async () => {
    if (edited) await edit(deps, held, edits, actor);
    if (stateEdit) await editState(deps, held, stateEdit, actor);
    if (decision.decision === "approve") {
      audit();
      ticket.votes.push({ by: actor.id, seat, at: session.world.now, reason });
      for (const { id, waitingOn, covers } of held.others) {
        // A stage beside this one must stop waiting for them in another seat.
        if (waitingOn.includes(actor.id) && (covers?.[actor.id] ?? actor.id) !== seat)
          await session.tx.jobs.add({ kind: TICKET_JOB, payload: id });
      }
    }
    await desk.recount(session, live, ticket, held.company, answer);
    const fields = edited ? formatFields(ticket.values, live.state.flow.inputs, deps.config.timeZone) : [];
    const changes = fields.filter(({ name }) => Object.hasOwn(edits, name));
    await deps.notices.decided(session.tx, ticket, live.run, actor.id, changes);
  };
}

function answering(
  deps: TicketDeps,
  held: Held,
  decision: Decision,
  actor: Actor,
  audit: (more?: JsonObject) => void,
): Change {
  const { session, live, ticket, company } = held;
  const { reason, stop } = decision;
  const answer = stop === "halt" ? undefined : checkedAnswer(ticket, decision.answer);
  if (
    stop === "end" &&
    [...live.state.nodes.values()].some((node) => node.path !== ticket.step && leavesGate(node))
  ) {
    refuse(
      "invalid",
      "invalid_decision",
      "This run has a gate ahead, so it cannot end early. Carry on, or cancel it.",
    );
  }
  if (ticket.kind !== "recovery" || answer !== "escalate") {
    return () => {
      audit({ answer: ticket.choices ? answer : undefined, stop } as JsonObject);
      return deps.desk.settle(session, live, ticket, {
        outcome: "answered",
        by: actor.id,
        reason,
        answer,
        stop,
      });
    };
  }
  const manager = company.directory?.get(actor.id)?.manager;
  const escalate = {
    afterMs: 0,
    to: [...(ticket.escalate?.to ?? ["role:admins"]), ...(manager ? [manager] : [])],
  };
  const wider = rosterOf({ ...ticket, escalate, escalated: true }, company);
  if (wider.seats.length === rosterOf(ticket, company).seats.length) {
    refuse("invalid", "invalid_answer", "There is nobody further to escalate to. Choose another way on.");
  }
  return () => {
    audit({ answer });
    deps.desk.escalate(session, Object.assign(ticket, { escalate }));
    return deps.desk.recount(session, live, ticket, company);
  };
}

async function edit(deps: TicketDeps, held: Held, edits: JsonObject, actor: Actor): Promise<void> {
  const { session, live, ticket } = held;
  const from = Object.fromEntries(Object.keys(edits).map((name) => [name, live.state.inputs[name] ?? null]));
  const free = Object.keys(edits).some((name) => ticket.editable?.[name] === "any");
  deps.desk.audit(session.tx, ticket, "edit", actor, { from, to: edits });
  session.record(live, { type: "state_edited", by: actor.id, inputs: edits });
  await revise(deps, held, actor, free);
}

async function editState(
  deps: TicketDeps,
  held: Held,
  change: ReturnType<typeof checkStateEdit>,
  actor: Actor,
): Promise<void> {
  deps.desk.audit(held.session.tx, held.ticket, "state_edit", actor, change as JsonObject);
  await reopenGates(held.session, held.live, actor.id, change);
  await revise(deps, held, actor, true);
}

/** Puts the run's new values on each of its open approvals, so that none is decided on the old ones. */
async function revise({ desk }: TicketDeps, held: Held, actor: Actor, clearVotes: boolean): Promise<void> {
  const { session, live, company } = held;
  for (const node of [...live.state.active]) {
    if (!("approval" in node.step) || node.ticket?.purpose !== "step") continue;
    const ticket =
      node.ticket.id === held.ticket.id
        ? held.ticket
        : ((await session.tx.tickets.get(node.ticket.id)) as Ticket);
    const scope = scopeOf(live.state, node.block, session.world.now);
    const { title, prompt, values } = approvalRequest(session.at(live, node), node.step, scope);
    const to = differences(live.state.inputs, ticket.values);
    const from = Object.fromEntries(Object.keys(to).map((name) => [name, ticket.values[name] ?? null]));
    ticket.timeline.push({ type: "edited", at: session.world.now, by: actor.id, from, to });
    const original = differences(live.state.start.inputs, live.state.inputs);
    Object.assign(ticket, { title, prompt, values, original, revision: ticket.revision + 1 });
    if (clearVotes) ticket.votes = [];
    addName(ticket, actor.id, company.directory?.get(actor.id)?.name ?? actor.name);
    if (ticket !== held.ticket) await desk.recount(session, live, ticket, company);
  }
}
