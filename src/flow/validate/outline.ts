import { LIMITS } from "../../limits.js";
import { quoted } from "../../text/near.js";
import type { Path } from "../problems.js";
import { errorCasesOf, HOOKS, type Hook, STEP_KINDS } from "../steps.js";
import type { FlowDefinition, Step } from "../types.js";
import type { Report } from "./report.js";

/** A set of a flow's steps: bit n stands for `outline.places[n]`. Asking about order is then one operation. */
export type Mask = bigint;

export const TOO_MANY_STEPS = `The flow has more than the limit of ${LIMITS.flowSteps.toLocaleString("en-US")} steps. Use a loop or child flows.`;

export interface StepList {
  role: "steps" | Hook | "case" | "each" | "repeat" | "branch" | "fallback";
  places: Place[];
  byId: Map<string, Place>;
  /** The step that holds it. */
  owner?: Place;
  /** Where `steps.<id>` looks next. */
  outer?: StepList;
  /** Some step in it has `next`. */
  jumps: boolean;
  span: Mask;
}

/** A step, and where it stands among the others. */
export interface Place {
  step: Step;
  path: Path;
  index: number;
  list: StepList;
  lists: StepList[];
  bit: Mask;
  /** Itself and all inside it. */
  span: Mask;
  /** What has ended before it starts. */
  before: Mask;
  /** What starts only after it has ended. */
  after: Mask;
  /** What never runs along with it: the other cases of a switch. */
  apart: Mask;
}

export interface Outline {
  flow: FlowDefinition;
  main: StepList;
  /** Each before the lists inside it. */
  lists: StepList[];
  places: Place[];
}

/** The path of one of several things that the format lets stand alone or in a list. */
export function nth(path: Path, written: unknown, index: number): Path {
  return Array.isArray(written) ? [...path, index] : path;
}

function innerLists(step: Step): [StepList["role"], Path, Step[]][] {
  const lists: [StepList["role"], Path, Step[]][] = [];
  if ("switch" in step) {
    for (const [i, { steps }] of step.switch.cases.entries())
      lists.push(["case", ["switch", "cases", i, "steps"], steps]);
    if (step.switch.default) lists.push(["case", ["switch", "default"], step.switch.default]);
  }
  if ("each" in step) lists.push(["each", ["each", "steps"], step.each.steps]);
  if ("repeat" in step) lists.push(["repeat", ["repeat", "steps"], step.repeat.steps]);
  if ("parallel" in step) {
    for (const [i, { steps }] of step.parallel.branches.entries()) {
      lists.push(["branch", ["parallel", "branches", i, "steps"], steps]);
    }
  }
  for (const [i, { fallback }] of errorCasesOf(step).entries()) {
    if (fallback) lists.push(["fallback", [...nth(["on_error"], step.on_error, i), "fallback"], fallback]);
  }
  return lists;
}

/** The list, then each one around it. */
export function* outward(list: StepList | undefined): Generator<StepList> {
  for (let at = list; at; at = at.outer) yield at;
}

export function resolve(list: StepList, id: string): Place | undefined {
  for (const { byId } of outward(list)) if (byId.has(id)) return byId.get(id);
  return undefined;
}

/** The earliest written step in a set. */
export function firstOf({ places }: Outline, mask: Mask): Place | undefined {
  return mask === 0n ? undefined : places[(mask & -mask).toString(2).length - 1];
}

export function maskOf(places: Iterable<Place>): Mask {
  let mask = 0n;
  for (const { bit } of places) mask |= bit;
  return mask;
}

/** Lays out a flow's steps. Undefined when it is past a limit, which is then reported. */
export function outlineOf(flow: FlowDefinition, report: Report): Outline | undefined {
  const [lists, places]: [StepList[], Place[]] = [[], []];
  let refused = false;

  function refuse(path: Path, message: string): void {
    if (!refused) report.error(path, "limit_exceeded", message);
    refused = true;
  }

  function addList(steps: Step[], path: Path, depth: number, at: Pick<StepList, "role" | "owner" | "outer">) {
    const list: StepList = { ...at, places: [], byId: new Map(), jumps: false, span: 0n };
    lists.push(list);
    for (const [index, step] of steps.entries()) {
      if (depth > LIMITS.flowNesting) {
        refuse(
          path,
          `Steps are nested deeper than the limit of ${LIMITS.flowNesting}. Move some to a child flow.`,
        );
      } else if (places.length === LIMITS.flowSteps) {
        refuse([...path, index], TOO_MANY_STEPS);
      }
      if (refused) break;
      const bit = 1n << BigInt(places.length);
      const place: Place = {
        step,
        path: [...path, index],
        index,
        list,
        lists: [],
        bit,
        span: bit,
        before: 0n,
        after: 0n,
        apart: 0n,
      };
      places.push(place);
      list.places.push(place);
      list.jumps ||= step.next !== undefined;
      if (!list.byId.has(step.id)) list.byId.set(step.id, place);
      for (const [role, inner, body] of innerLists(step)) {
        const added = addList(body, [...place.path, ...inner], depth + 1, {
          role,
          owner: place,
          outer: list,
        });
        place.lists.push(added);
        place.span |= added.span;
      }
      list.span |= place.span;
    }
    return list;
  }

  const main = addList(flow.steps, ["steps"], 0, { role: "steps" });
  for (const role of HOOKS) addList(flow[role] ?? [], [role], 0, { role, outer: main });
  return refused ? undefined : { flow, main, lists, places };
}

/** `mended` holds the steps that have had a wrong key taken out, which may have been their kind. */
export function checkIdentity({ places }: Outline, mended: Set<string>, report: Report): void {
  for (const place of places) {
    const { step, path, list } = place;
    const twin =
      list.byId.get(step.id) === place ? list.outer && resolve(list.outer, step.id) : list.byId.get(step.id);
    if (twin) {
      const where = twin.list === list ? "this list" : "a list around this one";
      report.error(
        [...path, "id"],
        "duplicate_id",
        `Another step in ${where} has the id "${step.id}". Rename one.`,
      );
    }
    const [kind, second] = Object.keys(step).filter((key) => STEP_KINDS.some((known) => known === key));
    if (second) {
      report.error(
        [...path, second],
        "step_kind",
        `Step "${step.id}" has both ${quoted(kind as string)} and "${second}". A step does one thing: split it in two.`,
      );
    } else if (!kind && !mended.has(path.join())) {
      report.error(
        path,
        "step_kind",
        `Step "${step.id}" does nothing. Give it one of: ${STEP_KINDS.join(", ")}.`,
      );
    }
  }
}
