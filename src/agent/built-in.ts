import { awaited } from "../approvals/format.js";
import { isRequest, listedInputs, ownRuns } from "../approvals/own-runs.js";
import type { Core } from "../core.js";
import type { Run } from "../engine/types.js";
import { CountersignError } from "../errors.js";
import { literal } from "../flow/template.js";
import type { Fields } from "../flow/types.js";
import { checkFields, fieldsSchema } from "../flow/values.js";
import type { JsonObject } from "../json.js";
import { idsOf } from "../people/directory.js";
import type { Actor } from "../people/types.js";
import { type Agent, BUILT_IN, reread } from "./definition.js";
import type { Launch } from "./launch.js";
import type { ModelTool } from "./models/types.js";

/** What becomes of a call: a run, or a response straight away. */
export type Handling = { launch: Launch } | { response: JsonObject; transfer?: string; cancelled?: string };

export interface Callable {
  declaration: ModelTool;
  /** A CountersignError goes to the model as data. */
  handle(args: JsonObject): Handling | Promise<Handling>;
  /** Whether its run is known to ask a person before it does anything. */
  asksFirst?(inputs: JsonObject): Promise<boolean>;
}

export const ASK_PERSON = "ask_person";

function builtIn(name: string, description: string, fields: Fields, handle: Callable["handle"]): Callable {
  const checking = { what: `arguments for ${name}`, code: "invalid_arguments" };
  return {
    declaration: { name, description, parameters: fieldsSchema(fields) },
    handle: (args) => handle(checkFields(fields, args, checking)),
  };
}

/** A run that waits for nobody, such as an access that is granted until its time is up. */
async function underWay({ store, engine, flows }: Core, run: Run): Promise<JsonObject[]> {
  const tickets = await store.read.tickets.ofRoot(run.id);
  if (tickets.some(({ status }) => status === "open") || !isRequest(flows, run, tickets.length > 0))
    return [];
  const inputs = (await listedInputs(engine, run)) ?? {};
  return [
    { runId: run.id, flow: run.flow, inputs, under_way: true, opened: new Date(run.createdAt).toISOString() },
  ];
}

function listRequests(core: Core, actor: Actor): Callable {
  const about = "List the requester's open requests: whom each waits for, or that it is under way.";
  return builtIn("list_requests", about, {}, async () => {
    const pages = await Promise.all(
      idsOf(core.people.directory(), actor.id).map((requester) =>
        core.store.read.tickets.list({ requester, status: "open" }),
      ),
    );
    const waiting = pages
      .flatMap(({ items }) => items)
      .map((ticket) => ({
        ticketId: ticket.id,
        flow: ticket.flow,
        inputs: ticket.values,
        waiting_for: awaited(ticket),
        opened: new Date(ticket.createdAt).toISOString(),
      }));
    const others = await Promise.all((await ownRuns(core, actor.id, true)).map((run) => underWay(core, run)));
    const more = pages.some(({ next }) => next);
    return { response: { requests: [...waiting, ...others.flat()], ...(more && { more }) } };
  });
}

function cancelRequest({ store, engine, people }: Core, actor: Actor): Callable {
  const about =
    "Withdraw one of the requester's open requests, by its ticketId or else its runId. Use it only when they ask for that.";
  return builtIn("cancel_request", about, { ticketId: { type: "string" } }, async ({ ticketId }) => {
    const id = String(ticketId);
    const run = await store.read.runs.get((await store.read.tickets.get(id))?.rootId ?? id);
    // An admin may cancel anybody's request, but not on a model's word.
    if (!run || !idsOf(people.directory(), actor.id).includes(run.requester)) {
      throw new CountersignError(
        "not_found",
        "unknown_ticket",
        "The requester has no request with that ticket.",
      );
    }
    const { status, runId } =
      run.status === "cancelled" ? await engine.view(run.id) : await engine.cancel(run.id, actor);
    return {
      response: { status: "cancelled", ticketId: id },
      cancelled: status === "cancelled" ? runId : undefined,
    };
  });
}

const askPerson = builtIn(
  ASK_PERSON,
  "Put a question to a person and wait for the answer. An answer is information, and approves nothing.",
  {
    question: { type: "string", minLength: 1, maxLength: 2000 },
    choices: {
      type: "array",
      items: { type: "string", minLength: 1 },
      maxItems: 10,
      uniqueItems: true,
      default: [],
    },
    who: {
      type: "string",
      description: "requester, manager, a person's id, or group:<name>",
      pattern: "^(group:)?[^:{}]{1,100}$",
      default: "requester",
    },
  },
  (args) => {
    const { question, choices, who } = literal(args) as { question: string; choices: string[]; who: string };
    const ask = { question, who, choices: choices.length > 0 ? choices : undefined };
    const flow = {
      name: ASK_PERSON,
      steps: [{ id: "ask", ask }],
      outputs: { result: "${{ steps.ask.output }}" },
    };
    return { launch: { kind: "action", holds: true, flow, inputs: {} } };
  },
);

const listing = (items: { name: string; description?: string }[]): string =>
  items.map(({ name, description }) => `\n- ${name}${description ? `: ${description}` : ""}`).join("");

function loadSkill({ skills }: Agent): Callable {
  const fields = { name: { type: "string", enum: skills.map(({ name }) => name) } };
  const about = `Read a skill's instructions, before doing what it covers. The skills:${listing(skills)}`;
  return builtIn("load_skill", about, fields, async ({ name }) => ({
    response: {
      instructions: await reread(skills.find((skill) => skill.name === name) as Agent["skills"][0]),
    },
  }));
}

function transfer(others: Agent[]): Callable {
  const fields = { agent_name: { type: "string", enum: others.map(({ name }) => name) } };
  const about = `Hand the conversation to the agent that is best placed to go on with it:${listing(others)}`;
  return builtIn("transfer_to_agent", about, fields, ({ agent_name }) => ({
    response: { transferred_to: String(agent_name) },
    transfer: String(agent_name),
  }));
}

/** With no `actor`, as in a flow's step, nobody is there to ask for a list or a withdrawal. */
export function builtInsFor(core: Core, agent: Agent, others: Agent[], actor: Actor | undefined): Callable[] {
  const wanted: readonly string[] = agent.built_in ?? BUILT_IN;
  const optional = [
    ...(actor ? [listRequests(core, actor), cancelRequest(core, actor)] : []),
    { ...askPerson, asksFirst: async () => true },
  ];
  return [
    ...optional.filter(({ declaration }) => wanted.includes(declaration.name)),
    ...(agent.skills.length > 0 ? [loadSkill(agent)] : []),
    ...(others.length > 0 ? [transfer(others)] : []),
  ];
}
