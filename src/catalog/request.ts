import type { Core } from "../core.js";
import type { ActionContext, OutsideAction } from "../engine/action.js";
import type { RunView } from "../engine/types.js";
import { assertNever, CountersignError } from "../errors.js";
import { isGate } from "../flow/gate.js";
import { printFlow } from "../flow/print.js";
import { formatProblem } from "../flow/problems.js";
import { accepted, checkFlow, type ReadFlow } from "../flow/read.js";
import { allSteps } from "../flow/steps.js";
import type { FlowDefinition } from "../flow/types.js";
import type { JsonObject } from "../json.js";
import type { Actor } from "../people/types.js";
import { inFile, nameTaken, stampOf } from "./changes.js";
import { diffSources } from "./diff.js";
import type { FlowEntry } from "./types.js";

// A change to the catalog that anybody may ask for. An admin's is made at once; all others are runs.

export type FlowChange =
  | { action: "define"; source: string | JsonObject; name?: string; overwrite?: boolean }
  | { action: "rollback"; name: string; version: number }
  | { action: "delete" | "restore"; name: string };

export interface ChangeResult {
  name: string;
  status: "applied" | "unchanged" | "pending";
  version?: number;
  warnings: string[];
  /** The request, while it is pending. */
  run?: RunView;
}

/** A change as it stands against the catalog of one moment. */
interface Proposal {
  name: string;
  title: string;
  basedOn: string;
  /** What the flow's text would be; null once deleted. */
  text: string | null;
  unchanged: boolean;
  diff: string;
  warnings: string[];
  /** For whoever approves. */
  note?: string;
}

export const CHANGE_ACTION = "flow.change";

const REQUEST: FlowDefinition = {
  name: "change_flow",
  additional_inputs: true,
  steps: [{ id: "change", action: CHANGE_ACTION, with: "${{ inputs }}" }],
  outputs: { name: "${{ steps.change.output.name }}", version: "${{ steps.change.output.version }}" },
  reply: 'The change to the flow "${{ steps.change.output.name }}" was approved and applied.',
};

const UNGATED = "It has no approval step, so anybody who can make requests can run it at once.";

function entryOf({ flows }: Core, name: string): FlowEntry | undefined {
  return [...flows.entries(), ...flows.entries({ deleted: true })].find((entry) => entry.name === name);
}

/** The flow that the change would leave in place. */
async function outcomeOf(
  core: Core,
  change: FlowChange,
): Promise<{ name: string; read?: ReadFlow; text: string | null }> {
  const { flows, actions, people } = core;
  const check = (source: unknown, name?: string): ReadFlow =>
    accepted(checkFlow(source, { actions, flows, directory: people.directory(), name }));
  if (change.action === "define") {
    const { source } = change;
    const read = check(source, change.name);
    return { name: read.flow.name, read, text: typeof source === "string" ? source : printFlow(read.flow) };
  }
  const { name } = flows.entry(change.name);
  if (change.action === "delete") return { name, text: null };
  const { flow, text } = await flows.source(name, change.action === "rollback" ? change.version : undefined);
  return { name, read: check(flow), text };
}

async function liveText({ flows }: Core, entry: FlowEntry | undefined): Promise<string | null> {
  return entry && !entry.deleted ? (await flows.source(entry.name, entry.version)).text : null;
}

async function propose(core: Core, change: FlowChange): Promise<Proposal> {
  const { name, read, text } = await outcomeOf(core, change);
  const entry = entryOf(core, name);
  if (entry?.file) throw inFile(name, entry.file);
  const now = await liveText(core, entry);
  if (change.action === "define" && now !== null && !change.overwrite) throw nameTaken(name);
  const verb = {
    define: now === null ? "Add" : "Change",
    rollback: "Roll back",
    delete: "Delete",
    restore: "Restore",
  };
  const before = entry && now !== null ? { version: entry.version, text: now } : undefined;
  return {
    name,
    title: `${verb[change.action]} the flow ${name}`,
    basedOn: stampOf(entry),
    text,
    unchanged: text === now,
    diff: diffSources(name, before, { version: "proposed", text: text ?? "" }),
    warnings: read?.warnings.map(formatProblem) ?? [],
    note: read && !allSteps(read.flow).some(isGate) ? UNGATED : undefined,
  };
}

function apply(
  { flows }: Core,
  change: FlowChange,
  { name, text, basedOn }: Proposal,
  admin: Actor,
): Promise<FlowEntry> {
  switch (change.action) {
    case "define":
      return flows.define(text, admin, { name, overwrite: true, basedOn });
    case "rollback":
      return flows.rollback(name, change.version, admin, { basedOn });
    case "delete":
    case "restore":
      return flows[change.action](name, admin, { basedOn });
    default:
      return assertNever(change);
  }
}

/** The gate is inside the action, so no flow that names it can leave the gate out. */
export function changeAction(core: Core): OutsideAction {
  const needs = (actions: string[], field: string): JsonObject => ({
    anyOf: [{ properties: { action: { not: { enum: actions } } } }, { required: [field] }],
  });
  return {
    name: CHANGE_ACTION,
    description: "Ask an admin to add, change, roll back, delete or restore a flow, and do it once approved.",
    effect: "write",
    // A second try after a crash finds the change made.
    reads: () => true,
    input: {
      type: "object",
      properties: {
        action: { enum: ["define", "rollback", "delete", "restore"] },
        source: { type: ["string", "object"] },
        name: { type: "string" },
        version: { type: "integer", minimum: 1 },
        overwrite: { type: "boolean" },
      },
      required: ["action"],
      additionalProperties: false,
      allOf: [
        needs(["define"], "source"),
        needs(["rollback"], "version"),
        needs(["rollback", "delete", "restore"], "name"),
      ],
    },
    async run(input: JsonObject, context: ActionContext) {
      const change = input as FlowChange;
      const proposal = await context.record("proposal", () => propose(core, change));
      const { name, title, diff, warnings, note, text } = proposal;
      const { by = "" } = await context.ask({
        kind: "approval",
        approvers: "role:admins",
        title,
        prompt: note,
        values: { flow: name, diff, ...(warnings.length > 0 && { warnings: warnings.join("\n") }) },
      });
      const entry = entryOf(core, name);
      const made = entry && (await liveText(core, entry)) === text;
      const admin: Actor = { id: by, channel: context.origin.channel, agent: true };
      return { name, version: (made ? entry : await apply(core, change, proposal, admin)).version };
    },
  };
}

/** Throws as the catalog does, before anybody is asked to approve what could not be applied. */
export async function requestChange(core: Core, change: FlowChange, actor: Actor): Promise<ChangeResult> {
  const { engine, people, flows } = core;
  people.require(actor);
  const proposal = await propose(core, change);
  const { name, warnings } = proposal;
  if (proposal.unchanged) return { name, warnings, status: "unchanged", version: flows.entry(name).version };
  if (people.isAdmin(actor)) {
    const { version } = await apply(core, change, proposal, actor);
    return { name, warnings, status: "applied", version };
  }
  const started = await engine.start({ flow: REQUEST, inputs: change, actor });
  const run = await engine.settled(started, { timeoutMs: 30_000 });
  if (run.error) throw new CountersignError("conflict", run.error.code, run.error.message);
  return { name, warnings, status: "pending", run };
}
