import { readDocuments } from "../actions/documents.js";
import { type ActionContext, ActionError, type OutsideAction } from "../engine/action.js";
import { CountersignError } from "../errors.js";
import { textOf } from "../flow/expression.js";
import { checkFields } from "../flow/values.js";
import { digest, isObject, type Json, type JsonObject } from "../json.js";
import { NOT_MADE, waitsFor } from "./conversation/order.js";
import { historyOf } from "./history.js";
import { documentsText, usageOutput } from "./models/action.js";
import { ModelError } from "./models/types.js";
import { type Ended, MODEL_RECORD, plainly, readEnded, responseOf, stopsFollowers } from "./outcome.js";
import { type MadeCall, standingRefusal } from "./refusal.js";
import {
  type HandledCall,
  type LaunchedCall,
  type Mind,
  NOTHING_SPENT,
  type Thinking,
  type Thought,
  think,
} from "./think.js";
import type { Entry, EntryBody } from "./types.js";

const TURN = "step";

async function openingOf(mind: Mind, name: string, given: Json, context: ActionContext) {
  const { inputs: fields } = mind.roster.require(name);
  const loose = isObject(given) ? given : { request: given };
  const inputs = fields
    ? checkFields(fields, given, { what: `inputs for ${name}`, code: "invalid_inputs" })
    : loose;
  const { request, ...others } = inputs;
  const bare = Object.keys(others).length === 0;
  const documents = await readDocuments(mind, context);
  const task = textOf(bare ? request || "Begin." : inputs);
  return { inputs, text: [documentsText(documents), task].filter(Boolean).join("\n\n") };
}

async function thinkInStep(mind: Mind, thinking: Thinking): Promise<Thought> {
  try {
    return await think(mind, thinking);
  } catch (error) {
    if (!(error instanceof ModelError || error instanceof CountersignError)) throw error;
    const mayPass = ["model_down", "model_cut", "model_empty", "model_malformed_call", "model_bad_output"];
    throw new ActionError(error.code, error.message, { final: !mayPass.includes(error.code) });
  }
}

interface Performed {
  response: JsonObject;
  /** A result that goes on as it is, with no further model call. */
  said?: string;
  ended?: Ended;
}

async function perform(mind: Mind, { launch }: LaunchedCall, context: ActionContext): Promise<Performed> {
  const { runId, error } = await context.delegate(launch.flow, launch.inputs);
  // A flow that was deleted since the model called it never had a run.
  if (!(await mind.store.read.runs.get(runId)))
    return { response: { error: error?.message ?? "It could not start." } };
  const ended = await readEnded(mind.engine, mind.store.read, runId, launch);
  const verbatim = launch.verbatim && ended.view.status === "completed";
  return { ended, response: responseOf(ended, launch), said: verbatim ? plainly(ended, launch) : undefined };
}

/** One model turn's calls, in order. As in a conversation, none is made after one that it had to wait for in vain. */
async function performAll(mind: Mind, calls: HandledCall[], context: ActionContext) {
  const stopped: LaunchedCall[] = [];
  const performed: (HandledCall & Performed)[] = [];
  for (const made of calls) {
    if (!("launch" in made)) {
      performed.push(made);
      continue;
    }
    const dropped = stopped.some((earlier) => waitsFor(made, earlier));
    const done: Performed = dropped ? { response: NOT_MADE } : await perform(mind, made, context);
    if (dropped || (done.ended && stopsFollowers(done.ended))) stopped.push(made);
    performed.push({ ...made, ...done });
  }
  return performed;
}

/**
 * The `agent` step, and an agent as another's tool. Each model call is recorded and each tool call is a
 * child run, so after a pause or a crash this goes through the record and on from where it was.
 */
export function agentAction(mind: Mind): OutsideAction {
  return {
    name: "agent.run",
    description: "Give an agent a task, and wait for its answer.",
    input: {
      type: "object",
      properties: { agent: { type: "string" }, with: { default: {} } },
      required: ["agent"],
      additionalProperties: false,
    },
    // Its effects are its child runs', which answer for their own.
    effect: "read",
    async run(input, context) {
      const root = String(input.agent);
      // A fork keeps the record, which must not answer for edited inputs.
      const given = digest(input).slice(0, 12);
      const { inputs, text } = await context.record(`task ${given}`, () =>
        openingOf(mind, root, input.with ?? {}, context),
      );
      const entries: Entry[] = [];
      const ran: MadeCall[] = [];
      let [agent, spent] = [root, NOTHING_SPENT];
      const add = (body: EntryBody): string => {
        const id = String(entries.length);
        entries.push({ id, invocation: TURN, author: agent, at: context.now, ...body });
        return id;
      };
      add({ type: "message", text });

      for (;;) {
        const thought: Thought = await context.record(`${MODEL_RECORD} ${given}`, async () => {
          const { requester, signal } = context;
          const state = await mind.toolState.read(context.rootId);
          const history = historyOf(entries, TURN);
          return thinkInStep(mind, { agent, root, spent, history, requester, inputs, state, signal });
        });
        spent = thought.spent;
        const turn = add(thought.said);
        const said: string[] = [];
        for (const made of await performAll(mind, thought.calls, context)) {
          add({ type: "result", turn, call: made.call, response: made.response });
          if (made.said !== undefined) said.push(made.said);
          if ("launch" in made && made.ended) ran.push({ ...made, ...made.ended });
          if ("transfer" in made && made.transfer) agent = made.transfer;
        }
        if (thought.calls.length > 0 && said.length === 0) continue;
        const refusal = standingRefusal(ran);
        if (refusal) throw refusal;
        const usage = usageOutput(spent.usage);
        return {
          text: said.length > 0 ? said.join("\n") : thought.text,
          output: thought.value ?? null,
          usage,
        };
      }
    },
  };
}
