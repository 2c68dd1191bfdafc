import { z } from "zod";
import { isObject, valueAt } from "../json.js";
import { quoted, suggest } from "../text/near.js";
import { type Path, type Problem, pathText } from "./problems.js";
import { kindName, TYPE_NAMES } from "./values.js";
import type { YamlFile } from "./yaml.js";

type Issue = z.core.$ZodIssue;

interface Source {
  schema: z.ZodType;
  data: unknown;
}

/** Words that other tools use for our keys. */
const SYNONYMS = new Map(
  Object.entries({
    depends_on: "needs",
    condition: "if",
    when: "if",
    params: "with",
    args: "with",
    inputs: "with",
    times: "max",
    name: "id",
    over: "in",
    items: "in",
    do: "steps",
    options: "choices",
    prompt: "question",
    else: "default",
  }),
);

/** More keys than this are no help as a list. */
const MOST_KEYS_NAMED = 12;

/** The maps that a value of this schema may be, or be a list of. */
function mapsOf(schema: unknown): z.ZodObject[] {
  if (schema instanceof z.ZodObject) return [schema];
  if (schema instanceof z.ZodUnion) return schema.options.flatMap(mapsOf);
  const wraps = [z.ZodOptional, z.ZodNullable, z.ZodLazy, z.ZodArray].some((kind) => schema instanceof kind);
  return wraps ? mapsOf((schema as z.ZodOptional).unwrap()) : [];
}

function takesKey(schema: z.ZodType, path: Path, key: string): boolean {
  let maps = mapsOf(schema);
  for (const name of path)
    if (typeof name === "string") maps = [...new Set(maps.flatMap(({ shape }) => mapsOf(shape[name])))];
  return maps.some(({ shape }) => Object.hasOwn(shape, key));
}

/** The fix for a key that is right one level further in or out. */
function misplaced({ schema, data }: Source, path: Path, key: string, valid: string[]): string | undefined {
  const holder = valueAt(data, path);
  const isOpen = (name: string): boolean =>
    isObject(holder) && Object.hasOwn(holder, name) && !Array.isArray(holder[name]);
  const inner = valid.find((name) => isOpen(name) && takesKey(schema, [...path, name], key));
  if (inner) return `Indent it under ${inner}.`;
  const [own, above] = [path.at(-1), path.slice(0, -1)];
  const fits = typeof own === "string" && valueAt(data, [...above, key]) === undefined;
  return fits && takesKey(schema, above, key) ? `Write it beside ${own}, not under it.` : undefined;
}

function wanted(types: string[], input: unknown, keys: string[] = []): string {
  if (input === undefined) return "is required. Add it";
  const names = types.filter((type) => type !== "null").map((type) => TYPE_NAMES[type] ?? type);
  const expected = [...new Set(names)].join(" or ");
  if (input === null) return `is empty. Give it ${expected}, or remove it`;
  let fix = "";
  if (types.includes("string") && typeof input !== "object") fix = ". Put it in quotes";
  else if (typeof input === "string" && /^(-?\d+|true|false)$/.test(input) && !types.includes("array"))
    fix = ". Remove the quotes";
  else if (types.includes("array")) fix = '. Write [a, b], or start each item with "- "';
  else if (keys.length > 0 && keys.length <= MOST_KEYS_NAMED) fix = `. Its keys are: ${keys.join(", ")}`;
  else if (types.includes("object")) fix = ". Write keys and values under it";
  return `must be ${expected}, not ${kindName(input)}${fix}`;
}

const typeOf = (expected: string): string => ({ int: "integer", record: "object" })[expected] ?? expected;

/** The issues of a union's option, when the value is not even of that option's type. */
function isOtherType(issues: readonly Issue[], input: unknown): boolean {
  const [{ code, path }] = issues as [Issue];
  return (
    path.length === 0 && (code === "invalid_type" || (code === "invalid_value" && typeof input !== "string"))
  );
}

/** What follows the place's name. For unknown keys it is the valid ones, which only this hook can see. */
function describe(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case "unrecognized_keys":
      return Object.keys((issue.inst as z.ZodObject).shape).join(" ");
    case "invalid_type":
      return wanted([typeOf(issue.expected)], issue.input, Object.keys(mapsOf(issue.inst)[0]?.shape ?? {}));
    case "invalid_union": {
      const types = issue.errors.map(([first]) =>
        first?.code === "invalid_type" ? typeOf(first.expected) : "string",
      );
      return wanted(types, issue.input);
    }
    case "invalid_value":
      return `must be one of: ${issue.values.join(", ")}`;
    case "too_small":
      return issue.origin === "string" || issue.origin === "array"
        ? "must not be empty"
        : `must be at least ${issue.minimum}`;
    case "too_big":
      return `is over the limit of ${issue.maximum.toLocaleString("en-US")}`;
    default:
      return undefined;
  }
}

function unknownKey(source: Source, path: Path, key: string, valid: string[]): string {
  const synonym = SYNONYMS.get(key);
  const fix =
    synonym && valid.includes(synonym)
      ? `Did you mean "${synonym}"?`
      : (misplaced(source, path, key, valid) ?? suggest(key, valid));
  const slip = /\s/.test(key) ? " Inside { }, put text that holds a comma in quotes." : "";
  return `Unknown key ${quoted(key)}. ${fix}${slip}`;
}

function* problemsOf(source: Source, issues: readonly Issue[], outer: Path): Generator<Problem> {
  for (const issue of issues) {
    const path = [...outer, ...(issue.path as Path)];
    const meant =
      issue.code === "invalid_union" && issue.errors.find((option) => !isOtherType(option, issue.input));
    if (meant) yield* problemsOf(source, meant, path);
    else if (issue.code === "unrecognized_keys") {
      for (const key of issue.keys) {
        const message = unknownKey(
          source,
          path,
          key,
          issue.message.split(" ").filter((valid) => valid !== "$schema"),
        );
        yield { severity: "error", code: "unknown_key", path: [...path, key], message };
      }
    } else {
      const name = pathText(path.slice(path.findLastIndex((key) => typeof key === "string")));
      const code = issue.input === undefined ? "missing_key" : "invalid_value";
      yield {
        severity: "error",
        code,
        path,
        message: `${name ? quoted(name) : "The file"} ${issue.message}.`,
      };
    }
  }
}

/** How data departs from a schema of strict objects, in words for whoever edits the file. */
export function shapeProblems(schema: z.ZodType, data: unknown, most = 100): Problem[] {
  let issues: Issue[];
  try {
    issues = schema.safeParse(data, { error: describe, reportInput: true }).error?.issues ?? [];
  } catch (error) {
    // zod passes a list's issues as arguments, which overflows the stack when there are very many.
    if (!(error instanceof RangeError)) throw error;
    const message = "There are too many errors to list. Check that this is the right file.";
    return [{ severity: "error", code: "limit_exceeded", message, path: [] }];
  }
  const problems: Problem[] = [];
  for (const problem of problemsOf({ schema, data }, issues, [])) if (problems.push(problem) >= most) break;
  return problems;
}

/** As `shapeProblems`, each with its place in the file. */
export function shapeProblemsIn({ data, locate }: YamlFile, file: string, schema: z.ZodType): Problem[] {
  return shapeProblems(schema, data).map((problem) => ({
    ...problem,
    file,
    ...locate(problem.path, problem.code === "unknown_key" ? "key" : "value"),
  }));
}
