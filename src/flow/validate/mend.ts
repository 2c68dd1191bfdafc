import { isObject, type Json, type JsonObject, valueAt } from "../../json.js";
import type { Path, Problem } from "../problems.js";
import { flowSchema } from "../schema.js";
import { shapeProblems } from "../shape.js";
import { HOOKS } from "../steps.js";
import { MOST_PROBLEMS, type Report } from "./report.js";

const MOST_ROUNDS = 8;
const STEP_LISTS: Path = ["steps", "default", "fallback", ...HOOKS];
const STAND_INS = new Map<unknown, Json>(
  Object.entries({ name: "unnamed", steps: [], cases: [], in: [], max: 1, question: "?", instruction: "?" }),
);

/** Takes the wrong value out, leaving every list's positions as they are. Gives the path that changed. */
function mend(data: JsonObject, { path, code }: Problem, serial: number): Path {
  const [key, above] = [path.at(-1) as string | number, path.slice(0, -1)];
  const holder = valueAt(data, above) as JsonObject | undefined;
  if (!holder) return path;
  const list = above.at(-1) as string;
  const isPastMending =
    !Object.hasOwn(holder, key) && above.length > 0 && key !== "id" && !STAND_INS.has(key);
  if (isPastMending) return mend(data, { path: above, code: "invalid_value" } as Problem, serial);
  if (code === "unknown_key") delete holder[key];
  else if (Array.isArray(holder)) {
    const isStep = STEP_LISTS.includes(list) && (list !== "on_error" || above.length === 1);
    if (isStep) holder[key as number] = { id: `unnamed_${serial}` };
    else if (list === "cases" || list === "branches") holder[key as number] = { steps: [] };
    else return mend(data, { path: above, code } as Problem, serial);
  } else if (list === "inputs" && above.length === 1) holder[key] = {};
  else if (key === "id") holder[key] = `unnamed_${serial}`;
  else if (STAND_INS.has(key) && list !== "editable")
    holder[key] = structuredClone(STAND_INS.get(key) as Json);
  else delete holder[key];
  return path;
}

/**
 * Reports what has the wrong shape, and cuts it out of `data` until the rest has the right one, so
 * that the later checks can trust the types and still find their own errors in the same pass.
 * Gives the paths that it changed, or undefined when too little is left to check.
 */
export function mendShape(data: JsonObject, report: Report): Path[] | undefined {
  const mended: Path[] = [];
  let problems = shapeProblems(flowSchema, data, MOST_PROBLEMS + 1);
  for (const problem of problems) report.add(problem);
  for (let round = 0; problems.length > 0; round++) {
    if (round === MOST_ROUNDS || problems[0]?.code === "limit_exceeded") return undefined;
    const tried = new Set(mended.map((path) => path.join()));
    const paths = problems.map((problem, i) => {
      // A stand-in can be wrong too, as `name` is for a form's field of that name.
      const again = tried.has(problem.path.join());
      return mend(data, again ? { ...problem, code: "unknown_key" } : problem, mended.length + i);
    });
    mended.push(...paths);
    problems = shapeProblems(flowSchema, data, 2 * MOST_PROBLEMS);
  }
  // With `inputs` misspelt or unreadable, each use of an input would be one more error.
  if (
    !isObject(data.inputs) &&
    mended.some(([key, more]) => /^in/i.test(String(key)) && more === undefined)
  ) {
    data.additional_inputs = true;
  }
  return mended;
}
