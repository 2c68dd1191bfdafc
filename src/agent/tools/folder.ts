import { join, parse } from "node:path";
import { z } from "zod";
import type { Core } from "../../core.js";
import { ProblemsError } from "../../flow/problems.js";
import { shapeProblems } from "../../flow/shape.js";
import { type Folder, followFolder, problemIn } from "../folder.js";
import type { Tool } from "../tool.js";
import type { ToolSource } from "../types.js";
import { type CodeTool, type ToolState, toolAction } from "./action.js";
import { importTool } from "./import.js";

const CODE = "invalid_tool";
const isFunction = (value: unknown): boolean => typeof value === "function";

const ToolShape = z.strictObject({
  name: z
    .string()
    .regex(/^[A-Za-z_][\w-]{0,63}$/, "must be up to 64 letters, digits, _ or -, and start with a letter"),
  description: z.string(),
  parameters: z.unknown().optional(),
  confirm: z
    .custom((value) => typeof value === "boolean" || isFunction(value), "must be true, false or a function")
    .optional(),
  approvers: z.union([z.string().min(1), z.array(z.string().min(1)).min(1)]).optional(),
  effect: z.enum(["read", "write"]).optional(),
  timeout: z.string().optional(),
  phrases: z.array(z.string()).optional(),
  run: z.custom(isFunction, "must be a function"),
});

async function readTool(file: string, toolState: ToolState): Promise<CodeTool> {
  const exported = await importTool(file);
  if (typeof exported !== "object" || exported === null) {
    throw new Error(
      "A tool file needs `export default { name, description, parameters, run }`. Start a helper file's name with _.",
    );
  }
  const tool = { name: parse(file).name, ...exported } as Tool & { name: string };
  // A misspelt `confirm` must not leave a tool without its gate.
  const problems = shapeProblems(ToolShape, tool as never).map((problem) => ({ ...problem, file }));
  if (problems.length > 0) throw new ProblemsError(CODE, problems);
  return toolAction(tool.name, tool, toolState);
}

/** Registers each file of FLOWS_DIR/tools as an action, and again when it changes. */
export async function followTools(
  { config, log, actions }: Core,
  toolState: ToolState,
): Promise<Folder & ToolSource> {
  let tools = new Map<string, CodeTool>();
  const folder = await followFolder({
    dir: join(config.flowsDir, "tools"),
    code: CODE,
    log,
    holds: /(?<!\.d|\.test|\.spec)\.[cm]?[jt]s$/,
    read: (file) => readTool(file, toolState),
    check(items) {
      const seen = new Set<string>();
      return [...items].flatMap(([file, { name }]) => {
        const taken = seen.has(name) || (!tools.has(name) && actions.get(name) !== undefined);
        seen.add(name);
        return taken
          ? [problemIn(file, CODE, `Another tool or action is named "${name}". Rename this one.`)]
          : [];
      });
    },
    use(items) {
      for (const name of tools.keys()) actions.remove(name);
      tools = new Map(items.map((tool) => [tool.name, tool]));
      for (const tool of items) actions.add(tool);
    },
  });
  return { ...folder, names: () => [...tools.keys()], get: (name) => tools.get(name) };
}
