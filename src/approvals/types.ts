import type { Place, Run, RunView, Settlement, TicketKind, TicketRequest } from "../engine/types.js";
import type { Choice, EditRule, Fields, JsonSchema } from "../flow/types.js";
import type { Json, JsonObject } from "../json.js";
import type { Actor, ChatChannel } from "../people/types.js";
import type { Attachment, Page, TicketFilter, Tx } from "../store/types.js";

export { ANYONE } from "../store/types.js";

export type TicketStatus = "open" | "cancelled" | Settlement["outcome"];

export interface Ticket extends TicketRequest {
  id: string;
  runId: string;
  rootId: string;
  /** The path of the step that waits. */
  step: string;
  flow: string;
  /** The hash of the run's definition, whose `inputs` label and check the values. */
  definition: string;
  status: TicketStatus;
  revision: number;
  requester: string;
  /** The values before any edit, for the fields that were edited. */
  original?: JsonObject;
  attachments?: Attachment[];
  /** How many distinct people must approve. */
  needed: number;
  /** Who can decide now, stand-ins included. Empty once settled. */
  waitingOn: string[];
  /** Each stand-in among them, and for whom. */
  covers?: Record<string, string>;
  /** Everyone who could ever decide it, and so may read the run. */
  involved: string[];
  /** Display names, kept for people who are in no directory or have left it. */
  names: Record<string, string>;
  votes: Vote[];
  timeline: Moment[];
  escalated?: boolean;
  /** An admin's reassignments. */
  added?: string[];
  removed?: string[];
  remindAt?: number;
  escalateAt?: number;
  expiresAt?: number;
  /** Those who approved the run before this ticket opened. Recovery goes to them. */
  approvedRun?: string[];
  /** On an approval: the seats that were used at the stages before or beside it, and by whom. */
  earlierVotes?: Pick<Vote, "by" | "seat">[];
  settlement?: Settlement;
  withdrawn?: { by?: string; reason?: string };
  createdAt: number;
  settledAt?: number;
}

export interface Vote {
  by: string;
  /** Whose vote this is: `by`, or the person whom `by` stands in for. */
  seat: string;
  at: number;
  reason?: string;
}

/** Something that happened to an open ticket. */
export type Moment = { at: number } & (
  | { type: "edited"; by: string; from: JsonObject; to: JsonObject }
  | { type: "asked" | "replied"; by: string; text: string }
  | { type: "reassigned"; by: string; to: string[] }
  | { type: "reminded" | "escalated" }
);

export interface Decision {
  /** `edit` changes the values without voting; `approve` with `edits` does both. */
  decision: "approve" | "reject" | "answer" | "edit";
  reason?: string;
  edits?: JsonObject;
  /** For a question, task or recovery; or a confirmation's payload; or a breakpoint's state. */
  answer?: Json;
  /** The revision that the person saw. Needed once the ticket has been edited. */
  revision?: number;
  /** With a task's answer: end the run here, or halt it (with `reason`) so that it can be resumed. */
  stop?: "end" | "halt";
}

export interface Away {
  person: string;
  standIn: string;
  until: number;
}

/** The whole request behind a ticket, as `/status/:ticket` gives it. */
export interface RequestStatus {
  ticketId: string;
  runId: string;
  status: "pending" | "processing" | "approved" | "rejected";
  outcome: "approved" | "rejected" | "expired" | "cancelled" | "failed" | null;
  result: string | null;
  done: boolean;
  /** Names. */
  waitingOn: string[];
}

/**
 * A ticket as a person sees it. Every string may hold users' text, with hidden characters already
 * made visible: a renderer escapes all of it, and sets `value` and `text` apart from its own lines.
 */
export interface Card {
  ticketId: string;
  runId: string;
  revision: number;
  kind: TicketKind;
  status: TicketStatus;
  title: string;
  requester: string;
  prompt?: string;
  fields: CardField[];
  /** Questions to the requester, their replies, and reasons. */
  thread: { by: string; text: string }[];
  /** The stage, the votes so far, who is awaited, the requester's recent history. */
  notes: string[];
  expiresAt?: number;
  /** Once settled: who decided, and whether the run then failed. */
  verdict?: { tone: "good" | "bad" | "neutral"; text: string };
  buttons: CardButton[];
  /** What `edit` and `answer` need, for a channel that builds a form. */
  form: {
    editable: Record<string, EditRule>;
    fields: Fields;
    values: JsonObject;
    choices?: Choice[];
    schema?: JsonSchema;
    payload?: Json;
  };
  attachments: Attachment[];
  /** The request page, when PUBLIC_URL is set. */
  link?: string;
}

export interface CardField {
  name: string;
  label: string;
  /** Formatted: money, dates, yes and no. */
  value: string;
  /** What it was before an edit. */
  was?: string;
}

/** `reason` rejects with a reason, `ask` puts a question to the requester, `pick` takes a choice. */
export type TapAction = "approve" | "reject" | "reason" | "edit" | "ask" | "answer" | "pick";

export interface Tap {
  action: TapAction;
  ticketId: string;
  revision: number;
  /** The index of the choice, for `pick`. */
  choice?: number;
}

export interface CardButton {
  label: string;
  action: TapAction;
  /** `<action>:<ticket>[:<revision>[:<choice>]]`, at most 64 bytes. `parseTap` reads it. */
  data: string;
  style?: "primary" | "danger";
}

/** Where a request was made. With `replyTo`, all that is said about it answers that message. */
export interface AskedAt extends Place {
  replyTo?: string;
}

/** A message that the bot has posted. */
export interface Posted extends Place {
  message: string;
}

/** One delivery of a ticket's card. */
export interface CardCopy {
  ticketId: string;
  place: Place;
  /** Absent for the approvals chat. */
  person?: string;
  posted?: Posted;
  /** Of the card as last shown. */
  digest?: string;
  cut?: boolean;
  /** What has been sent beside it: attachment ids, and `whole:<digest>` for a cut card. */
  beside?: string[];
  /** Why it has not been delivered. */
  error?: string;
  /** The chat refused it. One that was never posted is tried again when its ticket or the set-up changes. */
  refused?: boolean;
}

/**
 * What the outbox needs from Telegram or Slack. A method throws `Undeliverable` where trying again
 * cannot help, `RetryLater` when the platform names a time, and anything else for a passing fault.
 */
export interface Channel {
  readonly name: ChatChannel;
  approvalsChat(): Promise<Place | undefined>;
  /** `cut` says that a value did not fit; the outbox then sends the whole as a file. */
  sendCard(place: Place, card: Card): Promise<{ posted: Posted; cut: boolean }>;
  updateCard(posted: Posted, card: Card): Promise<{ cut: boolean }>;
  /** Literal text of any length. `replyTo` is the id of a message in that chat. */
  sendText(place: Place, text: string, replyTo?: string): Promise<void>;
  sendFile(beside: Posted, file: { name: string; type: string; bytes: Buffer }): Promise<void>;
  health(): { connected: boolean; detail: string };
}

export class Undeliverable extends Error {}

/** Every refusal is a CountersignError whose message can be shown to the person as it is. */
export interface Approvals {
  /**
   * The one way to decide. 404 `unknown_ticket`; 403 `unknown_person`, `not_eligible`,
   * `own_request`, `needs_human`; 409 `already_settled`, `already_voted`, `stale_revision`;
   * 422 `invalid_edit`, `invalid_answer`, `invalid_decision`. Refusals are audited.
   */
  decide(ticketId: string, decision: Decision, actor: Actor): Promise<{ ticket: Ticket; run: RunView }>;
  /** Audits an attempt that a front door turned away itself, such as a tap on a forged card. */
  refused(ticketId: string | undefined, actor: Actor, why: string): Promise<void>;
  /** An approver's question to the requester, or the requester's reply. It decides nothing. */
  comment(ticketId: string, text: string, actor: Actor): Promise<Ticket>;
  /** Admins only. `to` takes the place of `from`, or of everyone who has yet to vote. */
  reassign(ticketId: string, change: { to: string[]; from?: string }, actor: Actor): Promise<Ticket>;
  /** Sets the actor's stand-in, or with null ends the cover. Needs a directory. */
  setAway(away: Omit<Away, "person"> | null, actor: Actor): Promise<void>;
  away(personId: string): Promise<Away | undefined>;
  /** 404 `unknown_ticket`; 403 for anyone but the requester, those involved and admins. */
  visibleTicket(ticketId: string, actor: Actor): Promise<Ticket>;
  /** 404 `unknown_run`; 403 likewise. */
  visibleRun(runId: string, actor: Actor): Promise<Run>;
  canDecide(ticket: Ticket, actor: Actor): boolean;
  inbox(actor: Actor, filter?: TicketFilter): Promise<Page<Ticket>>;
  /** Checks no visibility unless given an actor. */
  status(ticketId: string, actor?: Actor): Promise<RequestStatus>;
  card(ticket: Ticket): Promise<Card>;
  /** Hears each ticket that is settled or withdrawn on this node, after the commit. */
  observe(observer: (ticket: Ticket) => void): void;
  /** The requester gets no notice of a new ticket where `covers` says that the agent's reply will tell it. */
  leaveToReply(covers: (tx: Tx, conversation: string, rootId: string) => Promise<boolean>): void;
  /** Who a request would wait for now, or why nobody could pass it. Changes nothing. */
  preview(
    request: TicketRequest,
    requester: string,
  ): Promise<{ people: string[]; needed: number; problem?: string }>;
}

export interface Outbox {
  /** Call before jobs start. */
  connect(channel: Channel): void;
  channels(): Channel[];
  /** Queues literal text for a chat. Messages to one chat keep their order. */
  say(tx: Tx, place: AskedAt, text: string, replyTo?: string): Promise<void>;
  copies(ticketId: string): Promise<CardCopy[]>;
  /** Takes on a card that the bot posted just before a crash, so that it is kept current too. */
  adopt(ticketId: string, posted: Posted): Promise<void>;
  /** Sends the card to one more chat, as for `/pending`. */
  resend(ticketId: string, place: Place, person?: string): Promise<void>;
  /** Tries again the cards that have not arrived: all, or those for one chat. */
  retry(place?: Place): Promise<void>;
  /** Cards of open tickets that have not arrived. */
  undelivered(): Promise<CardCopy[]>;
}
