import type { Place } from "../../engine/types.js";
import { newId } from "../../ids.js";
import { digest, type JsonObject } from "../../json.js";
import type { Actor } from "../../people/types.js";
import type { Attachment, Reader, Tx } from "../../store/types.js";
import type { Manner } from "../launch.js";
import type { FunctionCall } from "../models/types.js";
import type { LaunchedCall, Spent } from "../think.js";
import type { ConversationRef, Entry, EntryBody, EntryHead } from "../types.js";
import { ownPart, saveWiderState, withoutTemp } from "./state.js";

export const CONVERSATIONS = "conversations";
/** Announces, with its key, that a conversation has changed. */
export const CONVERSATION_TOPIC = "conversation";

export interface QueuedMessage {
  entry: Extract<Entry, { type: "message" }>;
  actor: Actor;
  place?: Place;
  stream?: boolean;
}

/** A call whose run has yet to start. */
export interface QueuedCall extends LaunchedCall, Pick<OpenCall, "turn" | "position" | "agent"> {
  /** The ids of the earlier calls in its model turn that must end first. */
  after: string[];
}

/** A call whose run has yet to end, as far as the conversation knows. */
export interface OpenCall extends Manner {
  call: FunctionCall;
  runId: string;
  /** The `model` entry that holds it, that entry's position, and its turn and agent. */
  turn: string;
  position: number;
  invocation: string;
  agent: string;
  /** Equal for a repeat of the same request. */
  sameness: string;
  /** The turn in hand waits for its run. */
  awaited: boolean;
  /** It has been answered `pending`, or has held a turn, so its result will be late. */
  paused?: boolean;
  /** The ticket on which it last held a turn. */
  asked?: string;
  /** How many of the run's events have been searched for progress. */
  seen: number;
  spent: Spent;
}

export interface Turn {
  invocation: string;
  agent: string;
  /** The run whose news began it. Absent when a person's message did. */
  cause?: string;
  /** The first entry that its requests need. */
  from: number;
  stream?: boolean;
  spent: Spent;
  acted: boolean;
  /** A request has taken the attached files. */
  filed?: boolean;
  ticketIds: string[];
  /** Runs that a repeated call was pointed to. */
  pointed: string[];
  /** Runs that have ended, to be reported with the turn's last words. */
  untold: { runId: string; plain: string; failed?: boolean; minor?: boolean }[];
  /** What is now waiting, in case the model cannot say it. */
  waiting: string[];
  /** The run that holds the turn. */
  heldBy?: string;
  /** Results that go to the requester as they are. */
  verbatim: string[];
  /** The message answers the agent's own question. */
  answering?: { ticketId: string; answer: string };
  /** When runs that are still at work are answered `pending`. */
  waitUntil?: number;
  hasTimer?: boolean;
}

/** All that a turn needs besides the entries. Nothing of it lives in memory. */
export interface Conversation extends ConversationRef {
  key: string;
  /** The stream of its entries, and their number. */
  stream: string;
  length: number;
  title: string;
  /** Without the keys that other conversations share: `readState` gives the whole. */
  state: JsonObject;
  /** The agent that gets the next message: `agent`, or the last one transferred to. */
  active: string;
  /** As of the latest message. */
  actor: Actor;
  place?: Place;
  files?: { list: Attachment[]; until: number };
  /** What waits for a turn: messages, and the ids of runs with news. */
  queue: (QueuedMessage | string)[];
  turn?: Turn;
  calls: OpenCall[];
  queuedCalls?: QueuedCall[];
  /** The run that held the last turn. */
  heldBy?: string;
  /** The model could not be reached in the last turn that tried. */
  modelDown?: boolean;
  createdAt: number;
  updatedAt: number;
}

export function ownerPrefix(owner: string): string {
  return `${digest(owner).slice(0, 24)}/`;
}

export function keyOf({ owner, agent, session }: ConversationRef): string {
  return ownerPrefix(owner) + digest([agent, session]).slice(0, 24);
}

export function readConversation(reader: Reader, key: string): Promise<Conversation | undefined> {
  return reader.records.get<Conversation>(CONVERSATIONS, key);
}

export function newConversation({ owner, agent, session }: ConversationRef, now: number): Conversation {
  return {
    owner,
    agent,
    session,
    key: keyOf({ owner, agent, session }),
    stream: newId("c"),
    length: 0,
    title: "",
    state: {},
    active: agent,
    actor: { id: owner, channel: "api" },
    queue: [],
    calls: [],
    createdAt: now,
    updatedAt: now,
  };
}

/** A conversation inside a transaction that holds its lock. */
export class Editing {
  readonly #entries: Entry[] = [];
  #stateDelta: JsonObject = {};

  constructor(
    readonly tx: Tx,
    readonly record: Conversation,
    readonly now: number,
  ) {}

  /** The lock is taken even where there is no such conversation, so the caller may make it. */
  static async open(tx: Tx, key: string, now: number): Promise<Editing | undefined> {
    await tx.lock(`conversation:${key}`);
    const record = await readConversation(tx, key);
    return record && new Editing(tx, record, now);
  }

  /** By default an entry belongs to the turn in hand. */
  add(body: EntryBody, head: Partial<EntryHead> = {}): Entry {
    const { record } = this;
    const entry: Entry = {
      ...body,
      id: head.id ?? newId("e"),
      invocation: head.invocation ?? record.turn?.invocation ?? newId("i"),
      author: head.author ?? record.turn?.agent ?? record.active,
      at: head.at ?? this.now,
      stateDelta: head.stateDelta && withoutTemp(head.stateDelta),
    };
    if (head.stateDelta) this.changeState(head.stateDelta);
    record.length++;
    record.updatedAt = this.now;
    this.#entries.push(entry);
    return entry;
  }

  changeState(delta: JsonObject): void {
    this.record.state = { ...this.record.state, ...ownPart(delta) };
    this.#stateDelta = { ...this.#stateDelta, ...delta };
  }

  async save(): Promise<void> {
    const { tx, record } = this;
    const entries = this.#entries.splice(0);
    await tx.records.put(CONVERSATIONS, record.key, record);
    await saveWiderState(tx, record, this.#stateDelta);
    this.#stateDelta = {};
    if (entries.length === 0) return;
    await tx.streams.append(record.stream, record.length - entries.length, entries);
    tx.notify(CONVERSATION_TOPIC, record.key);
  }
}
