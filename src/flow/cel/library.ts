import { type ASTNode, Environment } from "@marcbachmann/cel-js";
import { memoize } from "../../text/memo.js";
import { Failure, isMap, kindOf, type Value } from "./value.js";

// cel-js parses every expression and supplies CEL's standard functions, times and bytes. Its own
// evaluator is not given a run's data: it misreads a map that has a key named `constructor`, cannot
// bound a comprehension, and does not let `7 / 2` or its backtracking `matches` be replaced.

const environment = new Environment({
  unlistedVariablesAreDyn: true,
  enableOptionalTypes: true,
  limits: { maxAstNodes: 4_000, maxDepth: 100 },
});

const { functions, variables } = environment.getDefinitions();
const SIGNATURES = new Set(functions.map((f) => `${f.receiverType ? "." : ""}${f.name}/${f.params.length}`));
export const STANDARD_FUNCTIONS: ReadonlySet<string> = new Set(functions.map((f) => f.name));

/** `int`, `string` and the other type names, and the `optional` namespace. */
export const CONSTANTS: ReadonlyMap<string, Value> = new Map(
  variables.map(({ name }) => [name, environment.evaluate(name)]),
);

export function isStandard(name: string, method: boolean, argumentCount: number): boolean {
  return SIGNATURES.has(`${method ? "." : ""}${name}/${argumentCount}`);
}

const SLIPS: [RegExp, string][] = [
  [/[‘’“”„]/, "Use straight quotes, not curly ones"],
  [/[\u00a0\u2000-\u200b\u202f\u3000]/, "Replace the non-breaking or wide spaces with ordinary ones"],
  [/[=!]==/, "Compare with == or !="],
  [/[^=!<>]=[^=]/, "Compare with =="],
  [/\b(and|or|not)\b/i, "Write && for and, || for or, and ! for not"],
  [/\?\?|\?\./, "Write default(a.b, fallback) for a value that may be missing"],
  [/\$\{/, "Leave out the inner ${{ }}"],
];

/** A cel-js message without its drawing of the source, which would show our stand-in names. */
function summaryOf(error: unknown): string {
  const { summary, message } = error as { summary?: string; message: string };
  return (summary ?? message).slice(0, 200);
}

export function parse(source: string): ASTNode {
  if (source === "") throw new Failure("it is empty. Write a value, such as inputs.amount");
  try {
    return environment.parse(source).ast;
  } catch (error) {
    const why = summaryOf(error).replace(/.*\bEOF$/, "it ends too early");
    const fix = SLIPS.find(([slip]) => slip.test(source))?.[1] ?? "Check its brackets, quotes and operators";
    throw new Failure(`${why}. ${why.startsWith("Exceeded") ? "Split it over several steps" : fix}`);
  }
}

const parsed = memoize((source) => environment.parse(source));

function toLibrary(value: Value): unknown {
  if (typeof value === "number") return Number.isSafeInteger(value) ? BigInt(value) : value;
  // Only `type()` takes a list or a map, and it does not look inside.
  if (Array.isArray(value)) return [];
  return isMap(value) ? {} : value;
}

/** CEL's three kinds of number are one here, as in JSON. */
export function fromLibrary(value: unknown): Value {
  const plain =
    typeof value === "object" && value !== null && !(value instanceof Date) ? value.valueOf() : value;
  if (typeof plain === "bigint") {
    if (Number.isSafeInteger(Number(plain))) return Number(plain);
    throw new Failure(`${plain} has too many digits to be exact. Keep it as text`);
  }
  if (typeof value === "number" && !Number.isFinite(value))
    throw new Failure("the result is not a finite number");
  return value as Value;
}

/** Has cel-js work out `source`, whose operands are named `a0`, `a1` and so on. */
export function delegate(source: string, what: string, operands: Value[]): Value {
  let result: unknown;
  try {
    result = parsed(source)(Object.fromEntries(operands.map((value, i) => [`a${i}`, toLibrary(value)])));
  } catch (error) {
    const why = summaryOf(error);
    if (!/overload/.test(why)) throw new Failure(why);
    throw new Failure(`${what} does not work on ${operands.map(kindOf).join(" and ")}`);
  }
  return fromLibrary(result);
}
