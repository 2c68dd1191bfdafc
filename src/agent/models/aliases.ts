import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { type Path, type Problem, ProblemsError } from "../../flow/problems.js";
import { shapeProblems } from "../../flow/shape.js";
import { readYaml } from "../../flow/yaml.js";
import { decodeText } from "../../text/decode.js";
import { quoted, suggest } from "../../text/near.js";
import { PATTERNS } from "./patterns/index.js";
import { generationSettings } from "./settings.js";

const PROVIDER_NAMES = ["gemini", "openai", "anthropic"] as const;
export type ProviderName = (typeof PROVIDER_NAMES)[number];

const Alias = generationSettings.extend({
  model: z.string().min(1),
  base_url: z.url({ protocol: /^https?$/, error: "must be an http or https address" }).optional(),
  api_key_env: z
    .string()
    .regex(/^[A-Z_][A-Z0-9_]*$/, "must be the name of the setting that holds the key, not the key itself")
    .optional(),
  fallback: z.string().optional(),
});
export type Alias = z.infer<typeof Alias>;

const Aliases = z.strictObject({
  default: z.string().optional(),
  fallback: z.string().optional(),
  models: z
    .record(
      z.string(),
      z.preprocess((value) => (typeof value === "string" ? { model: value } : value), Alias),
    )
    .default({}),
});
export type Aliases = z.infer<typeof Aliases>;

const PLAIN_IDS: [RegExp, ProviderName][] = [
  [/^(gemini-|gemma-|models\/|tunedModels\/)/, "gemini"],
  [/^(gpt-|o\d)/, "openai"],
  [/^claude-/, "anthropic"],
];

/** `provider/id`, or an id whose provider is plain. The id may hold slashes of its own. */
export function splitName(name: string): { provider: ProviderName; id: string } | undefined {
  const named = PROVIDER_NAMES.find((provider) => name.startsWith(`${provider}/`) && name !== `${provider}/`);
  if (named) return { provider: named, id: name.slice(named.length + 1) };
  const plain = PLAIN_IDS.find(([start]) => start.test(name))?.[1];
  return plain && { provider: plain, id: name };
}

export function unknownName(name: string, aliases: string[]): string {
  const near = aliases.length > 0 ? ` Or name an alias from models.yaml. ${suggest(name, aliases)}` : "";
  return `${quoted(name)} is not a model. Write gemini/<id>, openai/<id> or anthropic/<id>.${near}`;
}

function nameProblems({ models, ...top }: Aliases): Problem[] {
  const aliases = Object.keys(models);
  const check = (path: Path, name: string | undefined, known: string[]): Problem[] =>
    name === undefined || known.includes(name) || splitName(name)
      ? []
      : [{ severity: "error", code: "unknown_model", path, message: unknownName(name, known) }];
  return [
    ...(top.default === PATTERNS ? [] : check(["default"], top.default, aliases)),
    ...check(["fallback"], top.fallback, aliases),
    ...Object.entries(models).flatMap(([alias, { model, fallback }]) => [
      ...check(["models", alias, "model"], model, []),
      ...check(["models", alias, "fallback"], fallback, aliases),
    ]),
  ];
}

/** Reads FLOWS_DIR/models.yaml, which is optional. Like a wrong setting, a wrong file stops start-up. */
export function readAliases(flowsDir: string): Aliases {
  const file = ["models.yaml", "models.yml"].map((name) => join(flowsDir, name)).find(existsSync);
  if (!file) return { models: {} };
  const { data, locate } = readYaml(decodeText(readFileSync(file), file), file);
  const parsed = Aliases.safeParse(data ?? {});
  const problems = parsed.success ? nameProblems(parsed.data) : shapeProblems(Aliases, data);
  if (parsed.success && problems.length === 0) return parsed.data;
  throw new ProblemsError(
    "invalid_models",
    problems.map((problem) => ({ ...problem, file, ...locate(problem.path, "key") })),
  );
}
