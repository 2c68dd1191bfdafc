import type { Core } from "../core.js";
import { CountersignError } from "../errors.js";
import { fieldsSchema } from "../flow/values.js";
import { isObject, type Json, type JsonObject } from "../json.js";
import { LIMITS } from "../limits.js";
import type { Actor } from "../people/types.js";
import { quoted, suggest } from "../text/near.js";
import { builtInsFor, type Callable, type Handling } from "./built-in.js";
import type { Agent } from "./definition.js";
import { instructionOf, type Situation } from "./instruction.js";
import { asksFirst, declarationOf, launchOf } from "./launch.js";
import { addUsage, NO_USAGE } from "./models/provider.js";
import { askAgain, overCap, readAnswer } from "./models/structured.js";
import {
  type FunctionCall,
  INSIST,
  ModelError,
  type ModelReply,
  type ModelRequest,
  type Models,
  type ModelTool,
  type Usage,
} from "./models/types.js";
import type { Roster } from "./roster.js";
import type { ToolState } from "./tools/action.js";
import type { EntryBody } from "./types.js";

// One model call and what it asks for. Conversations and `agent` steps both go round this.

export interface Mind extends Core {
  models: Models;
  roster: Roster;
  toolState: ToolState;
}

/** What a turn has used so far. */
export interface Spent {
  modelCalls: number;
  usage: Usage;
}

export const NOTHING_SPENT: Spent = { modelCalls: 0, usage: NO_USAGE };

export interface Thinking extends Situation, Pick<ModelRequest, "history" | "signal" | "onText"> {
  agent: string;
  /** The agent that was addressed, before any transfer. Its caps hold for the whole turn. */
  root: string;
  spent: Spent;
  /** Set in a conversation. */
  actor?: Actor;
  /** The tools with a call that is still open. */
  open?: string[];
}

export type HandledCall = Handling & { call: FunctionCall; insists?: boolean; asksFirst?: boolean };
export type LaunchedCall = Extract<HandledCall, { launch: unknown }>;

export interface Thought {
  said: Extract<EntryBody, { type: "model" }>;
  text: string;
  /** The final answer of an agent that has `returns`. */
  value?: Json;
  calls: HandledCall[];
  spent: Spent;
}

const REASKS = 2;
const CALLS_AT_ONCE = 50;

export function refusalOf(error: unknown): JsonObject {
  if (!(error instanceof CountersignError) || error.kind === "unavailable") throw error;
  return { error: error.message, ...(error.fields && { fields: error.fields }) };
}

function callablesOf(mind: Mind, agent: Agent, { root, actor }: Thinking): Map<string, Callable> {
  const callables = new Map<string, Callable>();
  for (const [name, offer] of mind.roster.offers(agent)) {
    callables.set(name, {
      declaration: declarationOf(offer),
      handle: (args) => ({ launch: launchOf(offer, args) }),
      asksFirst: (inputs) => asksFirst(offer, inputs),
    });
  }
  for (const callable of builtInsFor(mind, agent, mind.roster.transfers(agent, root), actor)) {
    if (!callables.has(callable.declaration.name)) callables.set(callable.declaration.name, callable);
  }
  return callables;
}

function repeatable(tool: ModelTool): ModelTool {
  const flag = {
    type: "boolean",
    description: "True only if the requester insists on a second, identical request.",
  };
  const properties = { [INSIST]: flag, ...(tool.parameters.properties as JsonObject) };
  return { ...tool, parameters: { ...tool.parameters, properties } };
}

async function handle(call: FunctionCall, callables: Map<string, Callable>): Promise<HandledCall> {
  const callable = callables.get(call.name);
  if (!callable) {
    const error = `There is no tool ${quoted(call.name)}. ${suggest(call.name, callables.keys())}`.trim();
    return { call, response: { error } };
  }
  const { properties } = callable.declaration.parameters;
  const { [INSIST]: insists, ...others } = call.args;
  try {
    const args = isObject(properties) && INSIST in properties ? call.args : others;
    return { call, insists: insists === true, ...(await callable.handle(args)) };
  } catch (error) {
    return { call, response: refusalOf(error) };
  }
}

async function handleAll(calls: FunctionCall[], callables: Map<string, Callable>): Promise<HandledCall[]> {
  const handled: HandledCall[] = [];
  for (const call of calls.slice(0, CALLS_AT_ONCE)) {
    const made = await handle(call, callables);
    // It only orders calls, so a lone call's `confirm` is spared.
    if ("launch" in made && calls.length > 1)
      made.asksFirst = await callables.get(call.name)?.asksFirst?.(made.launch.inputs);
    handled.push(made);
  }
  const error = `At most ${CALLS_AT_ONCE} calls are taken at once. This one was not made.`;
  return [...handled, ...calls.slice(CALLS_AT_ONCE).map((call) => ({ call, response: { error } }))];
}

function checkCaps(
  { max_model_calls: most = LIMITS.modelCallsPerTurn, max_tokens }: Agent,
  spent: Spent,
): void {
  if (spent.modelCalls >= most) {
    const message = `I stopped at the limit of ${most} model calls in one turn. Please ask again, in smaller steps.`;
    throw new CountersignError("too_large", "too_many_model_calls", message);
  }
  const capped = max_tokens !== undefined && overCap(spent.usage, max_tokens);
  if (capped) throw capped;
}

/** Throws a ModelError or a CountersignError whose message can be shown. */
export async function think(mind: Mind, thinking: Thinking): Promise<Thought> {
  const agent = mind.roster.require(thinking.agent);
  const root = mind.roster.get(thinking.root) ?? agent;
  const callables = callablesOf(mind, agent, thinking);
  const outputSchema = agent.returns && fieldsSchema(agent.returns);
  const request: ModelRequest = {
    system: await instructionOf(agent, thinking, mind.clock.now(), mind.config.timeZone),
    history: thinking.history,
    tools: [...callables].map(([name, { declaration }]) =>
      thinking.open?.includes(name) ? repeatable(declaration) : declaration,
    ),
    settings: agent.settings,
    outputSchema,
    signal: thinking.signal,
    // An answer that may be sent back is not shown before it is checked.
    onText: outputSchema ? undefined : thinking.onText,
  };

  let { spent } = thinking;
  let usage = NO_USAGE;
  let reply: ModelReply;
  let value: Json | undefined;
  for (let reasked = 0; ; reasked++) {
    checkCaps(root, spent);
    checkCaps(agent, spent);
    reply = await mind.models.get(agent.model).generate(request);
    usage = addUsage(usage, reply.usage);
    spent = { modelCalls: spent.modelCalls + 1, usage: addUsage(spent.usage, reply.usage) };
    if (!outputSchema || reply.calls.length > 0) break;
    const answer = readAnswer(reply.text, outputSchema);
    if ("value" in answer) {
      value = answer.value;
      break;
    }
    if (reasked === REASKS) {
      throw new ModelError(
        "model_bad_output",
        `The agent gave no answer that fits its \`returns\`. ${answer.problem}`,
      );
    }
    request.history = askAgain(request.history, reply, answer.problem);
  }

  const calls = await handleAll(reply.calls, callables);
  const longRunning = calls.flatMap((made) => ("launch" in made && !made.launch.holds ? made.call.id : []));
  const { content, model, text } = reply;
  return { said: { type: "model", content, model, usage, longRunning }, text, value, calls, spent };
}
