import type { Place, Run, RunChange } from "../engine/types.js";
import { textOf } from "../flow/expression.js";
import { newId } from "../ids.js";
import { isObject } from "../json.js";
import { PLATFORM } from "../people/directory.js";
import type { People } from "../people/types.js";
import type { Tx } from "../store/types.js";
import { oneLine, visible } from "../text/visible.js";
import { copiesOf, type StoredCopy, soleReader } from "./copies.js";
import { describeEnding } from "./ending.js";
import { awaited, inSentence, nameOn, namesOn } from "./format.js";
import type { CardOutbox } from "./outbox.js";
import { hasLeft } from "./recipients.js";
import type { Approvals, CardField, Posted, Ticket } from "./types.js";

/** Who is told what, in chat. Each notice is queued in the transaction that causes it. */
export class Notices {
  /** Whether a reply that the agent is about to give will say what the request waits for. */
  inReply: Parameters<Approvals["leaveToReply"]>[0] = async () => false;

  constructor(
    private readonly outbox: CardOutbox,
    private readonly people: People,
  ) {}

  changed(tx: Tx, ticket: Ticket): Promise<void> {
    return this.outbox.refresh(tx, ticket.id);
  }

  async opened(tx: Tx, ticket: Ticket, run: Run): Promise<void> {
    await this.changed(tx, ticket);
    if (!run.origin.place || ticket.waitingOn.includes(ticket.requester)) return;
    const root = run.parent ? await tx.runs.get(run.rootId) : run;
    // The agent's own reply covers the tickets that open with the request, or while it waits for the run.
    const { conversation } = run.origin;
    if (conversation && (!root?.version || (await this.inReply(tx, conversation, run.rootId)))) return;
    const earlier =
      ticket.approvedRun && ticket.kind === "approval"
        ? `Approved by ${namesOn(ticket, ticket.approvedRun)}. `
        : "";
    await this.#tell(tx, ticket, run, `${earlier}Now waiting for ${awaited(ticket)}.`);
  }

  /** For an edit, and for a vote that leaves the ticket open. Its end is told with what follows it. */
  async decided(tx: Tx, ticket: Ticket, run: Run, by: string, changes: CardField[]): Promise<void> {
    const open = ticket.status === "open";
    const did = changes.map(({ label, value }) => `changed ${label} to ${inSentence(value)}`);
    if (open && ticket.votes.some((vote) => vote.by === by))
      did.push(`approved (${ticket.votes.length} of ${ticket.needed})`);
    if (did.length === 0) return;
    await this.#tell(
      tx,
      ticket,
      run,
      `${nameOn(ticket, by)} ${did.join(" and ")}.${open ? ` Waiting for ${awaited(ticket)}.` : ""}`,
    );
  }

  async moved(tx: Tx, ticket: Ticket, run: Run): Promise<void> {
    if (ticket.status !== "open") return;
    const escalated = ticket.timeline.slice(-2).some((moment) => moment.type === "escalated");
    await this.#tell(tx, ticket, run, `${escalated ? "Escalated. " : ""}Now waiting for ${awaited(ticket)}.`);
  }

  async undelivered(tx: Tx, ticket: Ticket, run: Run, { person, place }: StoredCopy): Promise<void> {
    if (person === ticket.requester) return;
    const who = person ? nameOn(ticket, person) : "the approvals chat";
    await this.#tell(
      tx,
      ticket,
      run,
      `The card could not be delivered to ${who} on ${PLATFORM[place.channel]}. It is also in the web inbox.`,
    );
  }

  async remind(tx: Tx, ticket: Ticket): Promise<void> {
    const text = (reader?: string): string =>
      `Reminder: "${oneLine(ticket.title)}" from ${nameOn(ticket, ticket.requester)} is still waiting for ${awaited(ticket, reader)}.`;
    await this.#underCards(
      tx,
      ticket,
      text,
      (person) => person === undefined || ticket.waitingOn.includes(person),
    );
  }

  async commented(tx: Tx, ticket: Ticket, run: Run, by: string): Promise<void> {
    const last = ticket.timeline.at(-1);
    const text = visible(last && "text" in last ? last.text : "");
    if (last?.type === "replied") {
      await this.#underCards(
        tx,
        ticket,
        () => `${nameOn(ticket, by)} replied: “${text}”`,
        (person) => person !== ticket.requester && !hasLeft(this.people, person, ticket),
      );
      return;
    }
    for (const place of this.#placesOf(ticket.requester, run)) {
      await this.outbox.say(
        tx,
        place,
        `${nameOn(ticket, by)} asks about "${oneLine(ticket.title)}": “${text}”`,
      );
      await this.outbox.addCopy(tx, {
        ticketId: ticket.id,
        slot: newId("asked"),
        place,
        person: ticket.requester,
      });
    }
  }

  /** Passes on a run's progress, and shows its ending on the cards that were decided on the way. */
  async observe(tx: Tx, { run, events, view }: RunChange): Promise<void> {
    const { place, conversation } = run.origin;
    // A fork begins with its original's history, which has been told already.
    const fresh = events.slice(events.findLastIndex((event) => event.type === "run_forked") + 1);
    for (const event of fresh) {
      if (place && event.type === "emitted" && event.name === "progress") {
        const { data } = event;
        await this.outbox.say(tx, place, textOf(isObject(data) ? (data.message ?? data) : data));
      }
    }
    const ended = fresh.some((event) => event.type === "run_ended");
    const resumed = fresh.some((event) => event.type === "run_resumed");
    if (run.parent || !(ended || resumed)) return;
    const tickets = await tx.tickets.ofRoot(run.id);
    if (resumed || run.status !== "completed") for (const ticket of tickets) await this.changed(tx, ticket);
    if (ended && place && !conversation) await this.outbox.say(tx, place, describeEnding(view(), tickets));
  }

  async #tell(tx: Tx, ticket: Ticket, { origin }: Run, text: string): Promise<void> {
    if (origin.place) await this.outbox.say(tx, origin.place, `${oneLine(ticket.title)}: ${text}`);
  }

  /** Where they asked; for a request that came by another door, their direct chats. */
  #placesOf(person: string, { origin }: Run): Place[] {
    if (origin.place) return [origin.place];
    const entry = this.people.directory()?.get(person);
    return this.outbox
      .channels()
      .flatMap(({ name }) => (entry?.[name] ? [{ channel: name, chat: entry[name] }] : []));
  }

  async #underCards(
    tx: Tx,
    ticket: Ticket,
    text: (reader?: string) => string,
    wanted: (person: string | undefined) => boolean,
  ): Promise<void> {
    const newest = new Map<string, [Posted, string]>();
    for (const copy of await copiesOf(tx, ticket.id)) {
      const { posted, person, refused } = copy;
      if (posted && !refused && wanted(person))
        newest.set(`${posted.channel}:${posted.chat}`, [
          posted,
          text(soleReader(copy, this.people.directory())),
        ]);
    }
    for (const [{ message, ...place }, said] of newest.values())
      await this.outbox.say(tx, place, said, message);
  }
}
