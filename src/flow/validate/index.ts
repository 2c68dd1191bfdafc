import { isObject, type Json, type JsonObject, valueAt } from "../../json.js";
import { LIMITS } from "../../limits.js";
import type { Path, Problem } from "../problems.js";
import type { FlowDefinition } from "../types.js";
import { checkContext, type FlowContext } from "./context.js";
import { checkEdits } from "./edits.js";
import { checkHandlers, warnAboutGates } from "./gates.js";
import { checkKnownValues } from "./known-values.js";
import { mendShape } from "./mend.js";
import { orderSteps } from "./order.js";
import { checkIdentity, type Outline, outlineOf, TOO_MANY_STEPS } from "./outline.js";
import { checkReferences, type Read } from "./references.js";
import { MOST_PROBLEMS, Report, TooManyProblems } from "./report.js";
import { checkRules } from "./rules.js";
import { type Site, sitesOf } from "./sites.js";

export type { FlowContext };

/** A flow whose shape has been checked. Flows that call each other are all drafted before any is finished. */
export interface Draft {
  /** Of the right shape even if the data was not, but fit to run only when `finish` finds no error. */
  flow?: FlowDefinition;
  finish(context: FlowContext): Problem[];
}

/** YAML reads a bare `if: true` as a boolean. */
function spellOutConditions(flow: FlowDefinition, sites: Site[]): void {
  for (const site of sites.filter(
    ({ reading, value }) => reading === "expression" && typeof value === "boolean",
  )) {
    site.value = String(site.value);
    (valueAt(flow, site.path.slice(0, -1)) as JsonObject)[site.path.at(-1) as string] = site.value;
  }
}

function checkMeaning(outline: Outline, mended: Path[], context: FlowContext, report: Report): void {
  checkIdentity(outline, new Set(mended.flatMap((path) => [path.join(), path.slice(0, -1).join()])), report);
  orderSteps(outline, report);
  const sites = sitesOf(outline);
  spellOutConditions(outline.flow, sites);
  const reads = checkReferences(outline, sites, report);
  checkKnownValues(outline, reads, report);
  checkRules(outline, sites, report);
  checkContext(outline, sites, context, report);
  checkHandlers(outline, report);
  if (report.problems.some(({ code }) => code === "cycle")) return;
  checkEdits(outline, reads, report);
  if (mended.length === 0) warnAboutGates(outline, reads, context, report);
}

/** Everything that a valid flow's expressions read, and where. */
export function readsOf(flow: FlowDefinition): Read[] {
  const report = new Report();
  const outline = outlineOf(flow, report) as Outline;
  orderSteps(outline, report);
  return checkReferences(outline, sitesOf(outline), report);
}

function bounded<T>(report: Report, work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof TooManyProblems)) throw error;
    const message = `There are more errors than these ${MOST_PROBLEMS}. Fix them and check again.`;
    report.problems.push({ severity: "error", code: "limit_exceeded", message, path: [] });
    return undefined;
  }
}

/** Takes `data` over, and may change it. */
export function draftOf(data: Json): Draft {
  const shape = new Report();
  if (!isObject(data)) {
    const what = data === null ? "This is empty" : "This is not a flow";
    shape.error([], "invalid_value", `${what}. A flow has "name:" and "steps:" at the top.`);
  }
  // A list of junk costs far more to describe than to count.
  const tooLong = isObject(data) && Array.isArray(data.steps) && data.steps.length > LIMITS.flowSteps;
  if (tooLong) shape.error(["steps", LIMITS.flowSteps], "limit_exceeded", TOO_MANY_STEPS);
  const mended = isObject(data) && !tooLong && bounded(shape, () => mendShape(data, shape));
  if (!mended) return { finish: () => shape.problems };
  delete data.$schema;
  const flow = data as unknown as FlowDefinition;
  return {
    flow,
    finish(context) {
      const report = new Report();
      bounded(report, () => {
        const outline = outlineOf(flow, report);
        if (outline) checkMeaning(outline, mended, context, report);
      });
      // What was cut out is not also missing, and its stand-in is nobody's mistake.
      const cut = new Set(mended.map((path) => path.join()));
      const holders = new Set(mended.map((path) => path.slice(0, -1).join()));
      const follows = ({ path, code }: Problem): boolean =>
        path.some((_, i) => cut.has(path.slice(0, i + 1).join())) ||
        (code === "conflicting_keys" && holders.has(path.join()));
      return [
        ...shape.problems,
        ...report.problems.filter((problem) => mended.length === 0 || !follows(problem)),
      ];
    },
  };
}
