import type { RunObserver } from "../../engine/types.js";
import { CountersignError } from "../../errors.js";
import { RetryLater } from "../../store/types.js";
import { historyOf } from "../history.js";
import { ModelError } from "../models/types.js";
import { hasEnded } from "../outcome.js";
import { type Mind, refusalOf, type Thought, think } from "../think.js";
import type { Entry, TurnError } from "../types.js";
import { type Nudge, nudge, OVERDUE_JOB, setOverdue, TELL_WITHIN_MS, TURN_JOB, WAKE_JOB } from "./jobs.js";
import type { Live } from "./live.js";
import { type Conversation, Editing, type Turn } from "./record.js";
import { readState } from "./state.js";
import { advance, failTurn, takeAnswer, takeThought, tellPlainly, willTell } from "./turn.js";

/** A slot is held only while a model answers. */
const TURNS_AT_ONCE = 256;
/** The entries that are read for a request. The start moves in strides, which keeps prompt caches warm. */
const WINDOW = 300;
const STRIDE = 100;
/** After this many tries the turn is given up, so that one fault cannot block a conversation for good. */
const MOST_ATTEMPTS = 5;
const OWN_FAULT: TurnError = {
  code: "internal",
  message: "Something went wrong on my side. Please try again.",
};

type Change = (editing: Editing) => Promise<void> | void;

function runNews(mind: Mind): RunObserver {
  return async (tx, { run, events }) => {
    if (run.parent) {
      // A child run can go from one ticket to the next with no change to its root.
      const root = events.some(({ type }) => type === "ticket_opened")
        ? await tx.runs.get(run.rootId)
        : undefined;
      if (root?.origin.conversation) await nudge(tx, { key: root.origin.conversation, runId: root.id });
      return;
    }
    if (!run.origin.conversation) return;
    const news = { key: run.origin.conversation, runId: run.id };
    if (hasEnded(run)) await setOverdue(tx, news, mind.clock.now());
    if (run.status !== "running" || events.some(({ type }) => type === "emitted")) await nudge(tx, news);
  };
}

/** Runs conversations' turns as jobs, and brings them the news of their runs. */
export function driveConversations(mind: Mind, live: Live): void {
  const { store, clock, log } = mind;
  const startedAt = clock.now();

  async function thinkIn(record: Conversation, turn: Turn, signal: AbortSignal): Promise<Thought> {
    const recent = Math.max(0, Math.floor((record.length - WINDOW) / STRIDE) * STRIDE);
    const entries = await store.read.streams.read<Entry>(record.stream, Math.min(recent, turn.from));
    const writer = turn.stream ? live.writer(record.key, turn.invocation, turn.agent) : undefined;
    try {
      return await think(mind, {
        agent: turn.agent,
        root: record.agent,
        spent: turn.spent,
        history: historyOf(entries, turn.invocation),
        actor: record.actor,
        requester: mind.people.require(record.actor),
        state: await readState(store.read, record),
        files: record.files?.list.map(({ name }) => name),
        open: record.calls.map(({ call }) => call.name),
        signal,
        onText: writer?.write,
      });
    } finally {
      await writer?.end();
    }
  }

  /** Does the part of a turn that no transaction may wait for, and gives the change that follows from it. */
  async function outside(record: Conversation, turn: Turn, signal: AbortSignal): Promise<Change> {
    try {
      if (turn.answering) {
        const { ticketId, answer } = turn.answering;
        // If it is refused, the model gets the message as it would any other.
        await mind.approvals.decide(ticketId, { decision: "answer", answer }, record.actor).catch(refusalOf);
        return takeAnswer;
      }
      const thought = await thinkIn(record, turn, signal);
      return (editing) => takeThought(mind, editing, thought);
    } catch (error) {
      const final =
        error instanceof ModelError || (error instanceof CountersignError && error.kind !== "unavailable");
      if (signal.aborted || !final) throw error;
      return (editing) => failTurn(mind, editing, { code: error.code, message: error.message });
    }
  }

  /** Gives the record if its turn now needs something from outside. */
  function step({ key, runId }: Nudge, change: Change): Promise<Conversation | undefined> {
    return store.transaction(async (tx) => {
      const editing = await Editing.open(tx, key, clock.now());
      if (!editing) return void (runId && (await tellPlainly(mind, tx, undefined, runId)));
      await change(editing);
      const more = await advance(mind, editing);
      await editing.save();
      return more ? editing.record : undefined;
    });
  }

  store.handle<Nudge>(
    TURN_JOB,
    async (job, { attempt, signal }) => {
      const { runId } = job;
      let record = await step(job, async (editing) => {
        const { queue, calls, turn } = editing.record;
        const awaited = calls.some((call) => call.runId === runId && call.awaited);
        if (runId && !awaited && !queue.includes(runId)) queue.push(runId);
        if (attempt <= MOST_ATTEMPTS || !turn) return;
        log.error({ conversation: job.key }, "A turn kept failing, and was given up");
        await failTurn(mind, editing, OWN_FAULT);
      });
      while (record?.turn) {
        const { stream, turn } = record;
        const change = await outside(record, turn, signal);
        record = await step({ key: job.key }, (editing) => {
          const now = editing.record;
          // Meanwhile it may have been deleted, or taken up by another node.
          const same = now.stream === stream && now.turn?.invocation === turn.invocation;
          return same && now.turn?.spent.modelCalls === turn.spent.modelCalls ? change(editing) : undefined;
        });
      }
    },
    { concurrency: TURNS_AT_ONCE },
  );

  store.handle<Nudge>(WAKE_JOB, (job) => store.transaction((tx) => nudge(tx, job)));

  store.handle<Required<Nudge>>(OVERDUE_JOB, async ({ key, runId }) => {
    const grace = startedAt + TELL_WITHIN_MS - clock.now();
    if (grace > 0)
      throw new RetryLater(Math.min(grace, TELL_WITHIN_MS), "The model has had no time since the start.");
    await store.transaction(async (tx) => {
      const editing = await Editing.open(tx, key, clock.now());
      const { turn, calls = [] } = editing?.record ?? {};
      const inHand = [...(turn?.untold ?? []), ...calls.filter((call) => call.awaited)];
      const unpaused = turn?.cause !== runId && (await tx.tickets.ofRoot(runId)).length === 0;
      if (unpaused && inHand.some((run) => run.runId === runId)) {
        throw new RetryLater(TELL_WITHIN_MS, "The reply to the message will tell it.");
      }
      await tellPlainly(mind, tx, editing, runId);
      await editing?.save();
    });
  });

  mind.approvals.leaveToReply(willTell);
  mind.engine.observe(runNews(mind), ({ run }) => Boolean(run.parent ?? run.origin.conversation));
}
