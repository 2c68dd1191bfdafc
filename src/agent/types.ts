import type { Action } from "../engine/action.js";
import type { Place, TicketKind } from "../engine/types.js";
import type { Json, JsonObject } from "../json.js";
import type { Actor } from "../people/types.js";
import type { Attachment, Tx } from "../store/types.js";
import type { Content, FunctionCall, Models, Usage } from "./models/types.js";

export interface ChatMessage {
  /** The conversation's name, which is the actor's own: two people never share one. */
  session: string;
  actor: Actor;
  text: string;
  /** `assistant` by default. Each agent has its own conversations. */
  agent?: string;
  /** Ids of stored files; they go with the requests that the message leads to. */
  attachments?: string[];
  /** The chat that replies, and later outcomes, are sent to. */
  place?: Place;
  /** Merged into the conversation's state before the turn. */
  stateDelta?: JsonObject;
  /** Sent again with the same key within a day, a message gets its first reply and starts nothing. */
  key?: string;
}

export interface ChatReply {
  response: string;
  /** The tickets that this turn opened or pointed to. */
  ticketIds: string[];
  /** Set when the turn could not be finished. `response` then says why, and what was done before that. */
  error?: TurnError;
  /** Whether the turn started any run. */
  acted: boolean;
}

export interface TurnError {
  code: string;
  message: string;
}

export interface Following {
  /** Each entry of the turn once it is on disk, in order, from the message to the `end`. */
  onEntry?(entry: Entry): void;
  /** The model's text as it is written. The `model` entry that follows holds the whole. */
  onText?(delta: string, from: { invocation: string; author: string }): void;
  /** Ends the wait with `turn_goes_on` (503). The turn itself is not stopped. */
  signal?: AbortSignal;
}

export interface Chat {
  /** Stores the message and waits for the agent's turn. A new conversation is made on use. */
  send(message: ChatMessage, following?: Following): Promise<ChatReply>;
  /** Stores the message in the caller's transaction. The reply goes to `message.place`. */
  post(tx: Tx, message: ChatMessage): Promise<void>;
}

/** Which call an entry is about. */
export interface CallRef {
  /** The id of the `model` entry that holds the call. */
  turn: string;
  call: FunctionCall;
  runId?: string;
}

export type EntryBody =
  | { type: "message"; text: string; attachments?: Attachment[] }
  /** `longRunning` has the ids of the calls that are flows, and so may answer `pending`. */
  | { type: "model"; content: Content; model: string; usage: Usage; longRunning: string[] }
  /** A call's response. After a `pending` one, or after `asked`, the call gets another that is `late`. */
  | (CallRef & { type: "result"; response: JsonObject; pending?: boolean; late?: boolean; ticketId?: string })
  /** A tool holds the turn until this ticket is decided. */
  | (CallRef & { type: "asked"; ticketId: string; kind: TicketKind; hint: string; payload?: Json })
  | (CallRef & { type: "progress"; text: string })
  /** Brought in with a new conversation. The model sees its text; its calls never run. */
  | { type: "seed"; content?: Content }
  /** Nothing but a `stateDelta`, from a tool. */
  | { type: "state"; runId: string }
  /**
   * The last entry of a turn, with what the requester is told. `from` says whose words these are: the
   * `model` entry before it; a tool's result (`skip_summarization`); or the service's own, about a
   * `hold` or in a `notice`. `runId` is the run whose news began the turn. `text` is empty where all
   * has been said.
   */
  | {
      type: "end";
      from: "model" | "tool" | "hold" | "notice";
      text: string;
      ticketIds: string[];
      acted: boolean;
      runId?: string;
      error?: TurnError;
      usage?: Usage;
    };

export interface EntryHead {
  id: string;
  /** Shared by the entries of one turn. A turn begins with a message, or with news of a run. */
  invocation: string;
  /** `user`, or an agent's name. */
  author: string;
  at: number;
  stateDelta?: JsonObject;
}

export type Entry = EntryHead & EntryBody;

export interface ConversationRef {
  /** A person's id. */
  owner: string;
  agent: string;
  session: string;
}

export interface ConversationSummary extends ConversationRef {
  /** The start of the first message. */
  title: string;
  /** A turn is under way, or waits for its go. */
  busy: boolean;
  createdAt: number;
  updatedAt: number;
}

export interface ConversationView extends ConversationSummary {
  state: JsonObject;
  /** In order. Messages that still wait for their turn come last. */
  entries: Entry[];
}

export type Seed = Partial<EntryHead> & { content?: Content };

/** The stored call behind a call's id or a ticket's id. */
export interface FoundCall {
  call: FunctionCall;
  runId: string;
  invocation: string;
  /** The ticket that was named; for a call's id, the run's first open ticket, or else its last. */
  ticketId?: string;
  /** It was a tool that asked, where a flow answers `pending`. */
  held: boolean;
  /** How many entries the conversation had: where `followCall` starts. */
  position: number;
}

/** Nothing here checks who is calling: a front door does that. */
export interface Conversations {
  /** 404 `unknown_agent`; 409 `conversation_exists`. */
  create(ref: ConversationRef, start?: { state?: JsonObject; seeds?: Seed[] }): Promise<ConversationView>;
  get(ref: ConversationRef): Promise<ConversationView | undefined>;
  /** The latest first. */
  list(owner: string, agent?: string): Promise<ConversationSummary[]>;
  /** Its open requests go on. False if there was none. */
  remove(ref: ConversationRef): Promise<boolean>;
  /** `id` is a call's id, or the `ticketId` of an `asked` entry. Call it before deciding. */
  findCall(ref: ConversationRef, id: string): Promise<FoundCall | undefined>;
  /**
   * After a decision: that call's entries and the rest of the turn that they begin. It ends with
   * none where the decision leads to no turn, as when a flow goes on to its next gate.
   */
  followCall(ref: ConversationRef, found: FoundCall, following: Following): Promise<void>;
}

/** Registered actions that agents may name under `tools`. No other action is open to an agent. */
export interface ToolSource {
  /** Those known now, for `server.*` and for suggestions. */
  names(): string[];
  /** The action behind a tool's name. Its `description` and `input` are what the model sees. */
  get(name: string): Action | undefined;
  /** False makes a pause answer `pending` at once, as a flow's does. By default it holds the turn. */
  holds?: boolean;
  /** What the model is given, as a template over `steps.call.output`. By default, all of that. */
  result?: string;
}

export interface Agents {
  chat: Chat;
  conversations: Conversations;
  models: Models;
  list(): { name: string; description: string }[];
  /** The names of the tools in code. */
  tools(): string[];
  /** Throws `unknown_agent` (404), naming the near ones. */
  require(name: string): void;
  /** Call it before `load`. */
  addTools(source: ToolSource): void;
  /** Reads the agent files, once the flows are loaded. Throws `invalid_agent` with every problem. */
  load(): Promise<void>;
  /** Refused edits of agent and tool files, whose last good versions are in use, and names that lead nowhere. */
  problems(): string[];
  close(): Promise<void>;
}
