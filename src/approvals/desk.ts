import type { Base } from "../core.js";
import type { Live, Session, TicketDesk } from "../engine/session.js";
import { RUN_TOPIC, type Settlement, type TicketRequest } from "../engine/types.js";
import { canonical, digest, type JsonObject } from "../json.js";
import type { Actor, People } from "../people/types.js";
import type { Reader, Tx } from "../store/types.js";
import { absences, standInsOf } from "./away.js";
import type { Notices } from "./notices.js";
import { type Company, lacksDirectory, type Roster, rosterOf } from "./policy.js";
import { mayHaveOtherStages, noteOtherVotes } from "./stages.js";
import { ANYONE, type Ticket } from "./types.js";

export const TICKET_JOB = "ticket";
export const SYSTEM = { id: "system", channel: "timer" };

export interface DeskDeps extends Base {
  people: People;
  notices: Notices;
}

/** Keeps tickets: every change to one goes through here, so that its timer and its cards follow. */
export class Desk implements TicketDesk {
  readonly observers: ((closed: Ticket) => void)[] = [];

  constructor(private readonly deps: DeskDeps) {}

  async company(reader: Reader): Promise<Company> {
    const directory = this.deps.people.directory();
    return {
      directory,
      standIns: standInsOf(directory ? await absences(reader, this.deps.clock.now()) : []),
    };
  }

  async open(
    tx: Tx,
    id: string,
    request: TicketRequest,
    { live, step, now }: Parameters<TicketDesk["open"]>[3],
  ): Promise<string | undefined> {
    const { run, state } = live;
    const after = (ms: number | undefined): number | undefined => (ms === undefined ? undefined : now + ms);
    // Spelt out, because a spread makes a slow object of it.
    const ticket: Ticket = {
      kind: request.kind,
      title: request.title,
      prompt: request.prompt,
      approvers: request.approvers,
      values: request.values,
      quorum: request.quorum,
      editable: request.editable,
      choices: request.choices,
      schema: request.schema,
      payload: request.payload,
      remindMs: request.remindMs,
      escalate: request.escalate,
      timeoutMs: request.timeoutMs,
      announce: request.announce,
      stage: request.stage,
      id,
      runId: run.id,
      rootId: run.rootId,
      step,
      flow: run.flow,
      definition: run.definition,
      status: "open",
      revision: 0,
      requester: run.requester,
      attachments: run.attachments,
      needed: 1,
      waitingOn: [],
      involved: [],
      names: {},
      votes: [],
      timeline: [],
      // A gap of nothing would never grow.
      remindAt: after(request.remindMs || undefined),
      escalateAt: after(request.escalate?.afterMs),
      expiresAt: after(request.timeoutMs),
      createdAt: now,
    } satisfies Record<keyof TicketRequest, unknown> & Ticket;
    if (request.kind === "approval" && state.inputs !== state.start.inputs)
      ticket.original = differences(state.start.inputs, state.inputs);
    addName(ticket, run.requester, state.start.requester.name as string);
    if (mayHaveOtherStages(live)) noteApprovers(ticket, await noteOtherVotes(tx, ticket));
    const company = await this.company(tx);
    const roster = rosterOf(ticket, company);
    if (roster.problem) return roster.problem;
    seat(ticket, roster, company);
    await tx.tickets.add(ticket);
    await this.#arm(tx, ticket);
    await this.deps.notices.opened(tx, ticket, run);
    return undefined;
  }

  async withdraw(tx: Tx, id: string, cause: { by?: string; reason?: string }): Promise<void> {
    const ticket = await tx.tickets.get(id);
    if (ticket?.status !== "open") return;
    if (cause.by) addName(ticket, cause.by, this.deps.people.directory()?.get(cause.by)?.name);
    await this.save(
      tx,
      Object.assign(ticket, { status: "cancelled", withdrawn: cause, settledAt: this.deps.clock.now() }),
    );
  }

  /** Stores a changed ticket. An open one comes with its roster, which says who it now waits on. */
  async save(tx: Tx, ticket: Ticket, seating?: { roster: Roster; company: Company }): Promise<void> {
    const waitedOn = ticket.waitingOn;
    if (seating) seat(ticket, seating.roster, seating.company);
    if (ticket.status !== "open") {
      ticket.waitingOn = [];
      for (const observer of this.observers) tx.afterCommit(() => observer(ticket));
    }
    await tx.tickets.update(ticket, waitedOn);
    await this.#arm(tx, ticket);
    await this.deps.notices.changed(tx, ticket);
    tx.notify(RUN_TOPIC, ticket.rootId);
  }

  async settle(session: Session, live: Live, ticket: Ticket, settlement: Settlement): Promise<void> {
    ticket.status = settlement.outcome;
    ticket.settlement = settlement;
    ticket.settledAt = session.world.now;
    await this.save(session.tx, ticket);
    await session.settle(live, ticket.id, ticket.step, settlement);
  }

  /** Asks the policy again. The ticket passes, waits on whoever can now decide it, or fails. */
  async recount(
    session: Session,
    live: Live,
    ticket: Ticket,
    company: Company,
    answer?: Settlement["answer"],
  ): Promise<void> {
    if (lacksDirectory(ticket, company)) return this.save(session.tx, ticket);
    let roster = rosterOf(ticket, company);
    if (roster.problem && ticket.escalate && !ticket.escalated) {
      this.escalate(session, ticket);
      roster = rosterOf(ticket, company);
    }
    ticket.votes = roster.votes;
    const last = roster.votes.at(-1);
    if (last && roster.votes.length >= roster.needed) {
      const edited = ticket.timeline.flatMap((moment) => (moment.type === "edited" ? moment.to : []));
      const edits = edited.length > 0 ? Object.assign({}, ...edited) : undefined;
      const approvers = roster.votes.map((vote) => vote.by);
      return this.settle(session, live, ticket, {
        outcome: "approved",
        by: last.by,
        approvers,
        reason: last.reason,
        edits,
        answer,
      });
    }
    if (!roster.problem) return this.save(session.tx, ticket, { roster, company });
    this.audit(session.tx, ticket, "failed", SYSTEM, { why: roster.problem });
    return this.settle(session, live, ticket, { outcome: "failed", reason: roster.problem });
  }

  escalate({ tx, world }: Session, ticket: Ticket): void {
    Object.assign(ticket, { escalated: true, escalateAt: undefined });
    ticket.timeline.push({ type: "escalated", at: world.now });
    this.audit(tx, ticket, "escalation", SYSTEM, { to: ticket.escalate?.to ?? [] });
  }

  audit(
    tx: Tx,
    ticket: Ticket | undefined,
    type: string,
    actor: Pick<Actor, "id"> & { channel: string },
    detail?: JsonObject,
  ): void {
    tx.audit.append({
      at: this.deps.clock.now(),
      type,
      person: actor.id,
      channel: actor.channel,
      runId: ticket?.runId,
      ticketId: ticket?.id,
      flow: ticket?.flow,
      digest: ticket && digest(ticket.values),
      detail,
    });
  }

  async #arm(tx: Tx, ticket: Ticket): Promise<void> {
    if ((ticket.remindMs ?? ticket.escalate ?? ticket.timeoutMs) === undefined) return;
    const key = `${TICKET_JOB}:${ticket.id}`;
    const runAt = Math.min(
      ticket.remindAt ?? Infinity,
      ticket.escalateAt ?? Infinity,
      ticket.expiresAt ?? Infinity,
    );
    if (ticket.status === "open" && runAt < Infinity)
      await tx.jobs.add({ kind: TICKET_JOB, key, runAt, payload: ticket.id });
    else await tx.jobs.remove(key);
  }
}

/** The entries of `values` that `other` does not share. */
export function differences(values: JsonObject, other: JsonObject): JsonObject {
  return Object.fromEntries(
    Object.entries(values).filter(([name, value]) => canonical(value) !== canonical(other[name])),
  );
}

export function addName(ticket: Ticket, id: string, name: string | undefined): void {
  if (name && name !== id) ticket.names[id] = name;
}

function seat(ticket: Ticket, roster: Roster, { directory }: Company): void {
  ticket.needed = roster.needed;
  ticket.waitingOn = roster.waitingOn;
  ticket.covers = roster.covers;
  const before = ticket.involved.filter((id) => id !== ANYONE);
  ticket.involved = [...new Set([...before, ...roster.seats, ...roster.waitingOn])];
  for (const id of ticket.involved) addName(ticket, id, directory?.get(id)?.name);
}

function noteApprovers(ticket: Ticket, others: Ticket[]): void {
  const approvers = new Set<string>();
  for (const earlier of others) {
    if (earlier.status !== "approved" || earlier.kind === "breakpoint") continue;
    for (const { by } of earlier.votes) {
      approvers.add(by);
      addName(ticket, by, earlier.names[by]);
    }
  }
  if (approvers.size > 0) ticket.approvedRun = [...approvers];
}
