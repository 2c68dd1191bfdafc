import { CountersignError } from "../../errors.js";
import { allItems } from "../../store/paging.js";
import type { Reader } from "../../store/types.js";
import { quoted } from "../../text/near.js";
import { hasEnded } from "../outcome.js";
import type { Mind } from "../think.js";
import type {
  ConversationRef,
  ConversationSummary,
  Conversations,
  ConversationView,
  Entry,
} from "../types.js";
import { pausesAnew } from "./calls.js";
import type { Live } from "./live.js";
import {
  CONVERSATION_TOPIC,
  CONVERSATIONS,
  type Conversation,
  Editing,
  keyOf,
  newConversation,
  ownerPrefix,
  readConversation,
} from "./record.js";
import { checkStateSize, readState, withoutTemp } from "./state.js";
import { tellPlainly } from "./turn.js";

/** How long a decision's caller waits for the run that it set going. */
const FOLLOW_MS = 60_000;

function summaryOf(record: Conversation): ConversationSummary {
  const { owner, agent, session, title, createdAt, updatedAt } = record;
  const busy = record.turn !== undefined || record.queue.length > 0;
  return { owner, agent, session, title, busy, createdAt, updatedAt };
}

async function viewOf(reader: Reader, record: Conversation, entries: Entry[]): Promise<ConversationView> {
  return { ...summaryOf(record), state: withoutTemp(await readState(reader, record)), entries };
}

export function createConversations(mind: Mind, live: Live): Conversations {
  const { store, clock, engine, roster } = mind;

  async function get(ref: ConversationRef): Promise<ConversationView | undefined> {
    const record = await readConversation(store.read, keyOf(ref));
    if (!record) return undefined;
    const stored = (await store.read.streams.read<Entry>(record.stream)).slice(0, record.length);
    const queued = record.queue.flatMap((item) => (typeof item === "string" ? [] : item.entry));
    return viewOf(store.read, record, [...stored, ...queued]);
  }

  return {
    get,

    async create(ref, { state = {}, seeds = [] } = {}) {
      roster.require(ref.agent);
      return store.transaction(async (tx) => {
        const now = clock.now();
        if (await Editing.open(tx, keyOf(ref), now)) {
          const message = `The session ${quoted(ref.session)} exists already. Use it, or choose another id.`;
          throw new CountersignError("conflict", "conversation_exists", message);
        }
        const editing = new Editing(tx, newConversation(ref, now), now);
        editing.changeState(state);
        const entries = seeds.map(({ content, ...head }) => editing.add({ type: "seed", content }, head));
        editing.record.state = withoutTemp(editing.record.state);
        await editing.save();
        const view = await viewOf(tx, editing.record, entries);
        checkStateSize(view.state);
        return view;
      });
    },

    async list(owner, agent) {
      const prefix = ownerPrefix(owner);
      const all = await allItems((paging) =>
        store.read.records.list<Conversation>(CONVERSATIONS, { ...paging, prefix }),
      );
      return all
        .map(({ value }) => summaryOf(value))
        .filter((one) => (agent ?? one.agent) === one.agent)
        .sort((a, b) => b.updatedAt - a.updatedAt);
    },

    remove: (ref) =>
      store.transaction(async (tx) => {
        const { record } = (await Editing.open(tx, keyOf(ref), clock.now())) ?? {};
        if (!record) return false;
        for (const { runId } of [...record.calls, ...(record.turn?.untold ?? [])]) {
          await tellPlainly(mind, tx, undefined, runId);
        }
        await tx.records.remove(CONVERSATIONS, record.key);
        await tx.streams.remove(record.stream);
        tx.notify(CONVERSATION_TOPIC, record.key);
        return true;
      }),

    async findCall(ref, id) {
      const record = await readConversation(store.read, keyOf(ref));
      const entries = record ? await store.read.streams.read<Entry>(record.stream) : [];
      const about = entries
        .filter((entry) => entry.type === "asked" || entry.type === "result")
        .filter(({ runId }) => runId);
      const named = about.find((entry) => entry.type === "asked" && entry.ticketId === id);
      const entry = named ?? about.findLast(({ call }) => call.id === id);
      if (!entry?.runId) return undefined;
      const { call, runId, invocation } = entry;
      const tickets = await store.read.tickets.ofRoot(runId);
      const ticketId = named ? id : (tickets.find(({ status }) => status === "open") ?? tickets.at(-1))?.id;
      const held =
        about.findLast((other) => other.runId === runId && (other.type === "asked" || other.pending))
          ?.type === "asked";
      return { call, runId, invocation, ticketId, held, position: entries.length };
    },

    async followCall(ref, { runId, ticketId, held, position }, { onEntry, signal }) {
      const view = await engine.settled(runId, { timeoutMs: FOLLOW_MS, signal });
      const record = await readConversation(store.read, keyOf(ref));
      if (!record) return;
      const call = record.calls.find((open) => open.runId === runId);
      const next = view.ticketId ? await store.read.tickets.get(view.ticketId) : undefined;
      // By now the turn may have been taken, so the record no longer says what the call last asked.
      const asked = held || next?.kind !== "task" ? ticketId : undefined;
      if (!hasEnded(view) && !(view.status === "waiting" && call && pausesAnew({ ...call, asked }, next)))
        return;
      const before = call ? [] : await store.read.streams.read<Entry>(record.stream, position);
      // Its turn came before `position`, so there is none to wait for.
      if (!call && !before.some((entry) => "runId" in entry && entry.runId === runId)) return;

      let turn: string | undefined;
      const subscription = live.subscribe(record.key);
      const watch = (entry: Entry): boolean => {
        const its = "runId" in entry && entry.runId === runId;
        if (its && entry.type !== "progress" && entry.type !== "state") turn ??= entry.invocation;
        if (its || entry.invocation === turn) onEntry?.(entry);
        return entry.type === "end" && (its || entry.invocation === turn);
      };
      await subscription
        .follow({ stream: record.stream, from: position }, { signal, onEntry: watch })
        .finally(subscription.stop);
    },
  };
}
