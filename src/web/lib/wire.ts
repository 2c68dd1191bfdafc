// The API's shapes. Only types come from the service's own code, so none of it reaches the browser.
import type { Moment, Away as StoredAway, RequestStatus as StoredStatus } from "../../approvals/types.js";
import type { RunEvent as StoredEvent } from "../../engine/events.js";
import type { WireMessage, WireSummary } from "../../http/chat.js";
import type { WireMe } from "../../http/routes/caller.js";
import type { WireHealth } from "../../http/routes/operations.js";
import type { SnakeKeys, WireRun, WireRunRow, WireTicket } from "../../http/wire.js";
import type { ChatChannel, Person as StoredPerson } from "../../people/types.js";
import type { Attachment } from "../../store/types.js";

export type { WireFlow as Flow } from "../../http/routes/flows.js";
export type { WireInsight as Insight } from "../../http/routes/insight.js";
export type { WirePreview as Forecast } from "../../http/routes/preview.js";
export type { WireSchedule as Schedule } from "../../http/schedules.js";
export type { WireRunRow as RunRow, WireStep as Step } from "../../http/wire.js";
export type { WireHealth as Health, WireMe as Me, WireMessage as Message, WireSummary as ConversationRow };

export type Player = Pick<WireMe["people"][number], "id" | "name" | "manager" | "admin">;
export type Away = SnakeKeys<StoredAway>;
export type RequestStatus = SnakeKeys<StoredStatus>;
export type Ticket = Omit<WireTicket, "timeline"> & { timeline: Moment[] };
export type Undelivered = WireHealth["undelivered"][number];
export type Run = WireRun & WireRunRow & { parent_run_id: string | null; attachments: Attachment[] };
export type RunEvent = StoredEvent & { index: number };
export type Person = Pick<StoredPerson, "id" | "name"> & Partial<StoredPerson> & { linked?: ChatChannel[] };

export interface TicketPage {
  tickets: Ticket[];
  next: string | null;
}

export interface People {
  people: Person[];
  problem: string | null;
}

export interface Conversation extends WireSummary {
  messages: WireMessage[];
}
