import { existsSync } from "node:fs";
import { dirname, join, parse, relative, resolve, sep } from "node:path";
import { z } from "zod";
import { messageOf } from "../errors.js";
import { parseDuration } from "../flow/duration.js";
import { type Reference, referencesInText, referencesOf } from "../flow/expression.js";
import { type Path, type Problem, ProblemsError } from "../flow/problems.js";
import { shapeProblemsIn } from "../flow/shape.js";
import type { Fields } from "../flow/types.js";
import { validatorOf } from "../flow/validator.js";
import { fieldsSchema } from "../flow/values.js";
import { readYaml } from "../flow/yaml.js";
import { isObject, type JsonObject } from "../json.js";
import { LIMITS } from "../limits.js";
import { readTextFile } from "../text/decode.js";
import { quoted } from "../text/near.js";
import { problemIn } from "./folder.js";
import { generationSettings } from "./models/settings.js";

export const INVALID_AGENT = "invalid_agent";
export const ASSISTANT = "assistant";
export const BUILT_IN = ["list_requests", "cancel_request", "ask_person"] as const;

const text = z.string().min(1);
const side = z.enum(["before", "after"]);
const fields = z.record(z.string(), z.record(z.string(), z.unknown())) as z.ZodType<Fields>;

const Review = z.strictObject({
  if: text.optional(),
  title: text.optional(),
  approvers: z.union([text, z.array(text).min(1)]).optional(),
  editable: z.array(text).optional(),
  timeout: text.optional(),
});

const ToolUse = z.strictObject({
  name: text,
  review: z.union([z.boolean(), Review]).optional(),
  breakpoint: z.union([side, z.strictObject({ at: side.optional(), if: text.optional() })]).optional(),
  skip_summarization: z.boolean().optional(),
});
export type ToolUse = z.infer<typeof ToolUse>;

const AgentFile = z.strictObject({
  name: z
    .string()
    .regex(/^[a-z][a-z0-9_]{0,63}$/, "must be lower-case letters, digits or _, and start with a letter"),
  description: z.string().optional(),
  instruction: z.string().optional(),
  instruction_file: text.optional(),
  model: text.optional(),
  settings: generationSettings.optional(),
  tools: z.array(z.union([text, ToolUse])).optional(),
  sub_agents: z.array(text).optional(),
  skills: z.array(z.string().regex(/^\w[\w-]*$/, "must be a name in the skills folder")).optional(),
  built_in: z.array(z.enum(BUILT_IN)).optional(),
  state: (z.record(z.string(), z.unknown()) as z.ZodType<JsonObject>).optional(),
  inputs: fields.optional(),
  returns: fields.optional(),
  output_key: text.optional(),
  max_tokens: z.int().positive().optional(),
  max_model_calls: z.int().positive().max(LIMITS.modelCallsPerTurn).optional(),
});

/** A text that is read again at each use, with its last good reading to fall back on. */
interface PromptFile {
  path: string;
  text: string;
}

interface Skill extends PromptFile {
  name: string;
  description: string;
}

export interface Agent extends Omit<z.infer<typeof AgentFile>, "tools" | "skills" | "instruction_file"> {
  tools: ToolUse[];
  skills: Skill[];
  prompt?: PromptFile;
  /** A problem at this place in the agent's file. */
  problemAt(path: Path, message: string): Problem;
}

const INSTRUCTION_VARIABLES = ["state", "inputs", "requester"];
const CONDITION_VARIABLES = ["inputs", "requested", "requester", "steps", "run"];

function checkVariables(references: Reference[], known: string[]): void {
  const unknown = references.find(({ path }) => !known.includes(String(path[0])));
  if (unknown)
    throw new Error(`${quoted(String(unknown.path[0]))} cannot be read here. Use: ${known.join(", ")}.`);
}

export async function reread(file: PromptFile, check: (text: string) => void = () => {}): Promise<string> {
  try {
    const now = await readTextFile(file.path, LIMITS.flowFileBytes);
    check(now);
    file.text = now;
  } catch {
    // A file that is being saved, or was broken by an edit, must not stop the agent.
  }
  return file.text;
}

export function checkInstruction(instruction: string): void {
  checkVariables(referencesInText(instruction), INSTRUCTION_VARIABLES);
}

async function readPrompt(flowsDir: string, file: string, name: string): Promise<PromptFile> {
  const path = resolve(dirname(file), name);
  if (relative(flowsDir, path).split(sep)[0] === "..")
    throw new Error("The file must be inside the flows folder.");
  if (!existsSync(path))
    throw new Error(`There is no file ${path}. The path starts at the agent's own folder.`);
  const prompt = { path, text: await readTextFile(path, LIMITS.flowFileBytes) };
  checkInstruction(prompt.text);
  return prompt;
}

async function readSkill(flowsDir: string, name: string): Promise<Skill> {
  const path = [join(name, "SKILL.md"), `${name}.md`]
    .map((file) => join(flowsDir, "skills", file))
    .find(existsSync);
  if (!path) throw new Error(`There is no skills/${name}.md or skills/${name}/SKILL.md in the flows folder.`);
  const whole = await readTextFile(path, LIMITS.flowFileBytes);
  const [, head = "", body = whole] = whole.match(/^---\r?\n(.*?)\r?\n---(.*)$/s) ?? [];
  const { data } = readYaml(head, path);
  const firstLine =
    body
      .trim()
      .split("\n")[0]
      ?.replace(/^#+\s*/, "")
      .trim() ?? "";
  return { name, path, text: whole, description: String((isObject(data) && data.description) || firstLine) };
}

function* checksOf({ review, breakpoint }: ToolUse): Generator<[Path, () => unknown]> {
  for (const [key, rule] of Object.entries({ review, breakpoint })) {
    const condition = typeof rule === "object" && rule.if;
    if (condition) yield [[key, "if"], () => checkVariables(referencesOf(condition), CONDITION_VARIABLES)];
  }
  const { timeout, title } = typeof review === "object" ? review : ({} as z.infer<typeof Review>);
  if (timeout) yield [["review", "timeout"], () => parseDuration(timeout)];
  if (title) yield [["review", "title"], () => checkVariables(referencesInText(title), CONDITION_VARIABLES)];
}

/** An agent's file, checked as far as it can be without the other files. Throws every problem. */
export async function readAgent(file: string, flowsDir: string): Promise<Agent> {
  const { data, locate } = readYaml(await readTextFile(file, LIMITS.flowFileBytes), file);
  if (data === null) {
    const message = "The file is empty. Give the agent an `instruction` and its `tools`, or remove the file.";
    throw new ProblemsError(INVALID_AGENT, [problemIn(file, INVALID_AGENT, message)]);
  }
  const named = isObject(data) ? { name: parse(file).name, ...data } : data;
  const problems = shapeProblemsIn({ data: named, locate }, file, AgentFile);
  if (problems.length > 0) throw new ProblemsError(INVALID_AGENT, problems);

  const { tools = [], skills = [], instruction_file: promptName, ...rest } = AgentFile.parse(named);
  const agent: Agent = {
    ...rest,
    tools: tools.map((use) => (typeof use === "string" ? { name: use } : use)),
    skills: [],
    problemAt: (path, message) => ({
      severity: "error",
      code: INVALID_AGENT,
      message,
      path,
      file,
      ...locate(path),
    }),
  };
  const attempt = async <T>(path: Path, work: () => T | Promise<T>): Promise<T | undefined> => {
    try {
      return await work();
    } catch (error) {
      return void problems.push(agent.problemAt(path, messageOf(error)));
    }
  };
  await attempt(["instruction"], () => checkInstruction(agent.instruction ?? ""));
  if (promptName)
    agent.prompt = await attempt(["instruction_file"], () => readPrompt(flowsDir, file, promptName));
  for (const key of ["inputs", "returns"] as const) {
    if (agent[key]) await attempt([key], () => validatorOf(fieldsSchema(agent[key])));
  }
  for (const [index, name] of skills.entries()) {
    await attempt(["skills", index], async () => agent.skills.push(await readSkill(flowsDir, name)));
  }
  for (const [index, use] of agent.tools.entries()) {
    for (const [path, check] of checksOf(use)) await attempt(["tools", index, ...path], check);
  }
  if (problems.length > 0) throw new ProblemsError(INVALID_AGENT, problems);
  return agent;
}
