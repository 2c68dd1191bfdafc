import { isObject, type Json, type JsonObject, toJson, valueAt } from "../../json.js";
import { quoted, suggest } from "../../text/near.js";
import type { Path } from "../problems.js";
import { allSteps, listOf } from "../steps.js";
import { hasPlaceholder } from "../template.js";
import type { FlowDefinition, JsonSchema, Step } from "../types.js";
import { fieldsSchema, type Mismatch, mismatchesOf } from "../values.js";
import { nth, type Outline, type Place } from "./outline.js";
import type { Report } from "./report.js";
import type { Site } from "./sites.js";

interface Known<T> {
  get(name: string): T | undefined;
  list(): T[];
}

/** What exists around a flow. A part that is left out is not checked. */
export interface FlowContext {
  actions?: Known<{ name: string; input?: JsonSchema; effect: string; reads?(input: JsonObject): boolean }>;
  flows?: Known<FlowDefinition>;
  directory?: {
    readonly people: readonly { id: string; groups: string[] }[];
    get(id: string): unknown;
    group(name: string): readonly { id: string }[];
  };
}

const RUN_CHILD = "workflow.run";

/** The flow whose present version a step runs. An older one may have other gates, so it is not known. */
function childOf(step: Step): string | undefined {
  if ("flow" in step) return step.flow;
  if (!("action" in step) || step.action !== RUN_CHILD || !isObject(step.with)) return undefined;
  const { template_name: name, version } = step.with;
  return typeof name === "string" && version === undefined ? name : undefined;
}

/** Whether a step may change something outside its run. An action that is not known counts. */
export function isEffect(step: Step, { actions }: FlowContext): boolean {
  if (!("action" in step)) return "flow" in step || "agent" in step || "task" in step;
  const action = actions?.get(step.action);
  // Starting a child is safe to repeat, so that action passes for a read. What the child does is not one.
  if (!action || step.action === RUN_CHILD) return true;
  const fixed = isObject(step.with) && !hasPlaceholder(JSON.stringify(step.with.method ?? ""));
  return (
    action.effect !== "pure" &&
    action.effect !== "read" &&
    !(fixed && action.reads?.(step.with as JsonObject))
  );
}

/** Judges a step that runs a known flow by that flow's steps, as if they stood in its place. */
export function throughChildren(test: (step: Step) => boolean, { flows }: FlowContext): typeof test {
  const judged = new Map<string, boolean>();
  return function holds(step): boolean {
    const name = childOf(step);
    const child = name && flows?.get(name);
    if (!child) return test(step);
    if (!judged.has(child.name)) {
      // Set first, since flows may call each other.
      judged.set(child.name, false);
      judged.set(child.name, allSteps(child).some(holds));
    }
    return judged.get(child.name) as boolean;
  };
}

/** Whether a mismatch stands whatever the placeholders turn out to give. */
function isCertain({ path, keyword }: Mismatch, input: Json): boolean {
  if (keyword === "required" || keyword === "additionalProperties") return true;
  const value = valueAt(input, path);
  if (!hasPlaceholder(JSON.stringify(value ?? null))) return true;
  return (
    keyword === "type" && !(typeof value === "string" && value.startsWith("${{") && value.endsWith("}}"))
  );
}

function checkInput(place: Place, name: string, schema: JsonSchema, report: Report): void {
  const input = valueAt(place.step, ["with"]) ?? {};
  if (!isObject(input)) return;
  const path = [...place.path, "with"];
  let mismatches: Mismatch[] = [];
  try {
    mismatches = mismatchesOf(schema, toJson(input), Infinity);
  } catch {
    // A schema that does not compile is its owner's fault, and is reported there.
  }
  for (const mismatch of mismatches.filter((found) => isCertain(found, input))) {
    const [field = ""] = mismatch.path;
    if (input[field] === null && valueAt(schema, ["properties", field, "default"]) === null) continue;
    const where = ["with", ...mismatch.path].join(".");
    report.error([...path, ...mismatch.path], "invalid_with", `For ${name}, ${where} ${mismatch.message}.`);
  }
}

function checkCall(outline: Outline, place: Place, { actions, flows }: FlowContext, report: Report): void {
  const { step, path } = place;
  const names = (known: Known<{ name: string }>): string[] => known.list().map(({ name }) => name);
  if ("action" in step && actions) {
    const action = actions.get(step.action);
    if (action?.input) checkInput(place, step.action, action.input, report);
    if (action) return;
    const fix = flows?.get(step.action)
      ? `It is a flow: write flow: ${step.action}.`
      : suggest(step.action, names(actions));
    report.error([...path, "action"], "unknown_action", `There is no action ${quoted(step.action)}. ${fix}`);
  }
  if ("flow" in step && flows) {
    const child = step.flow === outline.flow.name ? outline.flow : flows.get(step.flow);
    if (child) checkInput(place, step.flow, fieldsSchema(child.inputs, child.additional_inputs), report);
    else {
      const fix = suggest(step.flow, names(flows)) || "Add its file to the flows folder.";
      report.error([...path, "flow"], "unknown_flow", `There is no flow ${quoted(step.flow)}. ${fix}`);
    }
  }
}

type Directory = NonNullable<FlowContext["directory"]>;

function checkPerson(id: string, path: Path, directory: Directory, report: Report): void {
  if (directory.get(id)) return;
  const known = ["manager", "requester", ...directory.people.map((person) => person.id)];
  const fix = directory.group(id).length > 0 ? `For the group, write group:${id}.` : suggest(id, known);
  report.warn(path, "unknown_person", `${quoted(id)} is not in the people file. ${fix}`);
}

function checkPeople({ value, path, key, place }: Site, directory: Directory, report: Report): void {
  const named = listOf(value as string | string[]);
  const eligible = new Set<string>();
  for (const [i, name] of named.entries()) {
    const at = nth(path, value, i);
    const group = name.startsWith("group:") ? name.slice("group:".length).trim() : undefined;
    const members = group === undefined ? [{ id: name }] : directory.group(group);
    for (const { id } of members) eligible.add(id);
    if (hasPlaceholder(name) || name === "manager" || name === "requester") continue;
    if (group === undefined) checkPerson(name, at, directory, report);
    else if (members.length === 0) {
      const groups = new Set(directory.people.flatMap((person) => person.groups));
      report.warn(
        at,
        "unknown_group",
        `Nobody in the people file has the group ${quoted(group)}. ${suggest(group, groups)}`,
      );
    }
  }
  const quorum = key === "approval.approvers" && valueAt(place?.step, ["approval", "quorum"]);
  if (
    typeof quorum === "number" &&
    eligible.size > 0 &&
    quorum > eligible.size &&
    !named.some(hasPlaceholder)
  ) {
    report.warn(
      path,
      "quorum_unreachable",
      `The quorum is ${quorum}, but only ${eligible.size} can approve. Lower it or add approvers.`,
    );
  }
}

export function checkContext(outline: Outline, sites: Site[], context: FlowContext, report: Report): void {
  for (const place of outline.places) checkCall(outline, place, context, report);
  const { directory } = context;
  if (!directory) return;
  for (const site of sites)
    if (site.reading === "people" && !report.hasEnoughWarnings) checkPeople(site, directory, report);
  for (const [i, { run_as }] of (outline.flow.triggers ?? []).entries()) {
    checkPerson(run_as, ["triggers", i, "run_as"], directory, report);
  }
}
