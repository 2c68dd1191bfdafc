import { join } from "node:path";
import { z } from "zod";
import { CHANGE_ACTION } from "../../catalog/request.js";
import type { Action } from "../../engine/action.js";
import { parseDuration } from "../../flow/duration.js";
import { ProblemsError } from "../../flow/problems.js";
import { shapeProblemsIn } from "../../flow/shape.js";
import { STEP_KINDS } from "../../flow/steps.js";
import { readYaml } from "../../flow/yaml.js";
import { LIMITS } from "../../limits.js";
import { readTextFile } from "../../text/decode.js";
import { namesIn, problemIn } from "../folder.js";

export const PLAN = "plan";
const POLICY_FILE = /^planner\.(ya?ml|json)$/i;

/** Each reaches further actions or flows, which the policy would then not have chosen. */
const SIDE_DOORS = [PLAN, CHANGE_ACTION, "agent.run", "workflow.run", "mcp.call"];

function isDuration(text: string): boolean {
  try {
    return parseDuration(text) > 0;
  } catch {
    return false;
  }
}

const word = z.string().min(1);
const Kind = z.enum(STEP_KINDS).exclude(["agent"]);

const PolicyFile = z.strictObject({
  approvers: z.union([word, z.array(word).min(1)]).default("manager"),
  quorum: z.union([z.int().min(1), z.literal("all")]).optional(),
  timeout: word.refine(isDuration, "must be a duration with its unit, such as 4h or 2d").default("7d"),
  flows: z.array(word).default(["*"]),
  tools: z
    .array(
      word
        .regex(/^[^*]+(\.\*)?$/, "must be an action's name, or <server>.* for all of a server's tools")
        .refine((name) => !SIDE_DOORS.includes(name), "cannot be allowed, since it can reach any other"),
    )
    .default([]),
  // An answer or a task's result could fill in an argument after the plan has been approved.
  steps: z.array(Kind).default(Kind.exclude(["ask", "task"]).options),
  max_steps: z.int().min(1).max(200).default(20),
  max_repairs: z.int().min(0).max(10).default(3),
  retrieve: z.int().min(1).max(100).default(10),
  model: word.optional(),
});
export type Policy = z.infer<typeof PolicyFile>;

/** Read for each plan, so an edit counts at once, and a broken file refuses plans instead of loosening the policy. */
export async function readPolicy(flowsDir: string): Promise<Policy> {
  const [name, other] = (await namesIn(flowsDir)).filter((found) => POLICY_FILE.test(found));
  if (!name) return PolicyFile.parse({});
  const file = join(flowsDir, name);
  if (other) {
    const message = `The planner's policy is in both this file and ${other}. Remove one.`;
    throw new ProblemsError("invalid_planner", [problemIn(file, "duplicate_file", message)]);
  }
  const { data, locate } = readYaml(await readTextFile(file, LIMITS.flowFileBytes), file);
  const problems = shapeProblemsIn({ data: data ?? {}, locate }, file, PolicyFile);
  if (problems.length > 0) throw new ProblemsError("invalid_planner", problems);
  return PolicyFile.parse(data ?? {});
}

export function allowsAction({ tools }: Policy, { name, effect }: Action): boolean {
  if (SIDE_DOORS.includes(name)) return false;
  const covers = (entry: string): boolean =>
    entry.endsWith("*") ? name.startsWith(entry.slice(0, -1)) : name === entry;
  return effect === "pure" || tools.some(covers);
}

export function allowsFlow({ flows }: Policy, name: string): boolean {
  return flows.includes("*") || flows.includes(name);
}
