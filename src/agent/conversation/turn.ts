import type { Core } from "../../core.js";
import { newId } from "../../ids.js";
import type { JsonObject } from "../../json.js";
import { LIMITS } from "../../limits.js";
import type { Tx } from "../../store/types.js";
import { ASK_PERSON } from "../built-in.js";
import { PATTERNS } from "../models/patterns/index.js";
import { hasEnded, plainly, readEnded } from "../outcome.js";
import { type Mind, NOTHING_SPENT, type Thought } from "../think.js";
import type { EntryBody, TurnError } from "../types.js";
import { closeCall, collectProgress, openTicketOf, pausesAnew, startCall, watchCall } from "./calls.js";
import { clearOverdue, clearWake, setWake } from "./jobs.js";
import { queueCalls, takeReadyCall } from "./order.js";
import { type Editing, type QueuedMessage, readConversation, type Turn } from "./record.js";
import { withoutTemp } from "./state.js";

// What a conversation does next. Each function works inside one transaction, from the stored record
// alone, so any node can take it up after a crash.

/** How long a turn waits for a run that is at work, before it answers `pending`. */
const PATIENCE_MS = 60_000;
const KEEP_FILES_MS = 3_600_000;
const STANDS = "What is done or waiting stands, so do not ask for that part again.";

type Ending = Pick<Extract<EntryBody, { type: "end" }>, "from" | "error"> & { text?: string };

function newTurn(start: Pick<Turn, "invocation" | "agent" | "from"> & Partial<Turn>): Turn {
  return {
    spent: NOTHING_SPENT,
    acted: false,
    ticketIds: [],
    pointed: [],
    untold: [],
    waiting: [],
    verbatim: [],
    ...start,
  };
}

async function report({ engine }: Core, tx: Tx, runId: string, words: string): Promise<void> {
  await engine.report(tx, runId, words);
  await clearOverdue(tx, runId);
}

async function isUntold(tx: Tx, runId: string): Promise<boolean> {
  const run = await tx.runs.get(runId);
  return run !== undefined && hasEnded(run) && run.result === undefined;
}

/** Tells an ending without the model, unless it has been told. `editing` is absent once the conversation is deleted. */
export async function tellPlainly(
  core: Core,
  tx: Tx,
  editing: Editing | undefined,
  runId: string,
): Promise<void> {
  if (!(await isUntold(tx, runId))) return;
  const { calls = [], turn } = editing?.record ?? {};
  const manner = calls.find((call) => call.runId === runId);
  const text =
    turn?.untold.find((run) => run.runId === runId)?.plain ??
    plainly(await readEnded(core.engine, tx, runId, manner), manner);
  await report(core, tx, runId, text);
  editing?.add(
    { type: "end", from: "notice", text, ticketIds: [], acted: false, runId },
    { invocation: newId("i") },
  );
  const place = (await tx.runs.get(runId))?.origin.place;
  if (place) await core.outbox.say(tx, place, text);
}

/** A turn that only passes on a request's later stage, which the outbox tells the chat about. */
const isLaterStage = ({ cause, untold }: Turn): boolean => cause !== undefined && untold.length === 0;

/** Whether the turn under way has yet to answer the run's call, and so will say what the run waits for. */
export async function willTell(tx: Tx, key: string, runId: string): Promise<boolean> {
  const { turn, calls = [] } = (await readConversation(tx, key)) ?? {};
  const call = calls.find((open) => open.runId === runId);
  return Boolean(turn && !isLaterStage(turn) && call?.awaited && !call.paused);
}

async function endTurn(
  core: Core,
  editing: Editing,
  { from, text: own, error }: Ending,
  stateDelta?: JsonObject,
): Promise<void> {
  const { tx, record } = editing;
  const turn = record.turn as Turn;
  const untold: Turn["untold"] = [];
  for (const run of turn.untold) if (await isUntold(tx, run.runId)) untold.push(run);

  const facts = (shown: (run: Turn["untold"][0]) => unknown): string[] =>
    untold.filter(shown).map((run) => run.plain);
  // A failure after approval is never left to the model's wording alone.
  const lines =
    from === "model"
      ? [own, ...facts((run) => run.failed && !own?.includes(run.plain))]
      : [...facts((run) => from === "notice" || !run.minor), ...turn.verbatim, ...turn.waiting];
  // Where the plain outcome says it all, the model's trouble is no news to the requester.
  if (error && (!turn.cause || turn.acted)) lines.push(error.message);
  // The error says to try again, which would pay a second time.
  if (error && turn.acted) lines.push(STANDS);
  const text = [...new Set(lines.filter(Boolean))].join("\n\n");

  const { ticketIds, acted, cause: runId, spent } = turn;
  editing.add(
    { type: "end", from, text, ticketIds, acted, runId, error, usage: spent.usage },
    { stateDelta },
  );
  for (const run of untold) await report(core, tx, run.runId, text || run.plain);
  const laterStage = from === "hold" && isLaterStage(turn);
  // News goes to the thread of its request, though the conversation may have moved to another.
  const place = (runId && (await tx.runs.get(runId))?.origin.place) || record.place;
  if (place && text && !laterStage) await core.outbox.say(tx, place, text);
  if (turn.hasTimer) await clearWake(tx, record.key);
  if (turn.filed || (from === "hold" && turn.acted && !record.queuedCalls?.length)) record.files = undefined;
  record.state = withoutTemp(record.state);
  for (const call of record.calls) call.awaited = false;
  record.heldBy = turn.heldBy;
  record.modelDown ||= error?.code === "model_down";
  record.turn = undefined;
}

/** The agent's own question, if the last turn ended on one that this person can answer by typing. */
async function answerIn(editing: Editing, text: string): Promise<Turn["answering"]> {
  const { record, tx } = editing;
  const call = record.calls.find(({ runId, call }) => runId === record.heldBy && call.name === ASK_PERSON);
  const ticket = call?.asked ? await tx.tickets.get(call.asked) : undefined;
  if (!call || ticket?.kind !== "question" || !ticket.waitingOn.includes(record.owner)) return undefined;
  const choice = ticket.choices?.find(({ id }) => id.toLowerCase() === text.toLowerCase());
  if (ticket.choices?.length && !choice) return undefined;
  call.awaited = true;
  return { ticketId: ticket.id, answer: choice?.id ?? text };
}

async function beginWithMessage(
  { roster }: Mind,
  editing: Editing,
  { entry, actor, place, stream }: QueuedMessage,
) {
  const { record, now } = editing;
  if (!roster.get(record.active)) record.active = record.agent;
  record.actor = actor;
  record.place = place ?? record.place;
  const kept = record.files && record.files.until > now ? record.files.list : [];
  const list = [...kept, ...(entry.attachments ?? [])].slice(-LIMITS.attachmentsPerRequest);
  record.files = list.length > 0 ? { list, until: now + KEEP_FILES_MS } : undefined;
  const answering = await answerIn(editing, entry.text);
  const { invocation } = entry;
  record.turn = newTurn({ invocation, agent: record.active, from: record.length, stream, answering });
  editing.add(entry, entry);
}

async function beginWithNews(mind: Mind, editing: Editing, runId: string): Promise<void> {
  const { tx, record } = editing;
  const call = record.calls.find((open) => open.runId === runId);
  // A run that an admin retried has had its response already.
  if (!call) return tellPlainly(mind, tx, editing, runId);
  const view = await mind.engine.view(runId, tx);
  await collectProgress(editing, call);
  const ticket = await openTicketOf(editing, view);
  if (!hasEnded(view) && !(view.status === "waiting" && pausesAnew(call, ticket))) return;
  // With no person in between, the count goes on: a loop through a flow that waits must end too.
  const spent = (await tx.tickets.ofRoot(runId)).length > 0 ? NOTHING_SPENT : call.spent;
  const agent = mind.roster.get(call.agent) ? call.agent : record.agent;
  record.turn = newTurn({ invocation: newId("i"), agent, from: call.position, cause: runId, spent });
  call.awaited = true;
}

/** Outcomes that were told plainly during an outage must not each keep the next message waiting for a timeout. */
async function isStaleNews({ tx, record }: Editing, { cause }: Turn): Promise<boolean> {
  return Boolean(record.modelDown && cause && (await tx.runs.get(cause))?.result !== undefined);
}

/** True if there were any. */
async function startReadyCalls(core: Core, editing: Editing, turn: Turn): Promise<boolean> {
  const first = takeReadyCall(editing);
  for (let ready = first; ready; ready = takeReadyCall(editing)) await startCall(core, editing, ready);
  if (first) turn.waitUntil = editing.now + PATIENCE_MS;
  return first !== undefined;
}

/** Goes as far as the store alone allows. True when the turn in hand needs the model, or has an answer to give. */
export async function advance(mind: Mind, editing: Editing): Promise<boolean> {
  const { tx, record } = editing;
  for (;;) {
    const { turn } = record;
    if (!turn) {
      const next = record.queue.shift();
      if (next === undefined) return false;
      await (typeof next === "string"
        ? beginWithNews(mind, editing, next)
        : beginWithMessage(mind, editing, next));
      continue;
    }
    if (turn.answering) return true;
    do {
      for (const call of record.calls.filter(({ awaited }) => awaited)) await watchCall(mind, editing, call);
    } while (await startReadyCalls(mind, editing, turn));
    if (record.calls.some(({ awaited }) => awaited)) {
      await setWake(tx, record.key, turn.waitUntil ?? editing.now);
      turn.hasTimer = true;
      return false;
    }
    if (turn.heldBy) await endTurn(mind, editing, { from: "hold" });
    else if (turn.verbatim.length > 0) await endTurn(mind, editing, { from: "tool" });
    else if (await isStaleNews(editing, turn)) await endTurn(mind, editing, { from: "notice" });
    else return true;
  }
}

/** Stores the model's turn, and queues the calls that become runs. */
export async function takeThought(mind: Mind, editing: Editing, thought: Thought): Promise<void> {
  const { record } = editing;
  const turn = record.turn as Turn;
  const source = { position: record.length, turn: editing.add(thought.said).id, agent: turn.agent };
  record.modelDown = false;
  turn.spent = thought.spent;
  if (thought.calls.length === 0) {
    // The matcher's words are our own, so a failure needs no second telling.
    if (thought.said.model === PATTERNS) for (const run of turn.untold) run.failed = false;
    const key = mind.roster.get(turn.agent)?.output_key;
    const stateDelta = key ? { [key]: thought.value ?? thought.text } : undefined;
    return endTurn(mind, editing, { from: "model", text: thought.text }, stateDelta);
  }
  const launched = thought.calls.filter((made) => "launch" in made);
  queueCalls(editing, launched, source);
  let next = turn.agent;
  for (const made of thought.calls) {
    if ("launch" in made) continue;
    editing.add({ type: "result", turn: source.turn, call: made.call, response: made.response });
    if (made.transfer) next = record.active = made.transfer;
    const cancelled = record.calls.find(({ runId }) => runId === made.cancelled);
    if (cancelled) await closeCall(mind, editing, cancelled, true);
  }
  turn.agent = next;
}

/** After the answer to the agent's question has been given, or refused. */
export function takeAnswer({ record, now }: Editing): void {
  Object.assign(record.turn as Turn, { answering: undefined, waitUntil: now + PATIENCE_MS });
}

export function failTurn(core: Core, editing: Editing, error: TurnError): Promise<void> {
  return endTurn(core, editing, { from: "notice", error });
}
