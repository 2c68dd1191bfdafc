import { CountersignError, messageOf } from "../errors.js";
import type { Json, JsonObject } from "../json.js";
import { memoize } from "../text/memo.js";
import { compile, type Program, type Reference } from "./cel/compile.js";
import { Budget, kindOf, textOf, toPlain, type Value } from "./cel/value.js";
import { hasPlaceholder, mapStrings, splitTemplate } from "./template.js";
import type { Expression, Scope, Template } from "./types.js";

export type { Reference };
export { textOf };

interface Compiled extends Program {
  source: string;
}

type Variables = (name: string) => Value | undefined;

function failed(source: string, why: string): CountersignError {
  const line = source.trim().replace(/\s+/g, " ");
  const shown = line.length > 120 ? `${line.slice(0, 120)}…` : line;
  const message = `Cannot evaluate \`${shown}\`: ${why}${/[.?…]$/.test(why) ? "" : "."}`;
  return new CountersignError("invalid", "expression_failed", message);
}

function attempt<T>(source: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw failed(source, messageOf(error).replace(/^Maximum call stack.*/, "it is nested too deeply"));
  }
}

const compiled = memoize((source): Compiled => ({ source, ...attempt(source, () => compile(source)) }));

const partsOf = memoize((text) =>
  attempt(text, () => splitTemplate(text)).map((part) =>
    typeof part === "string" ? part : compiled(part.expression),
  ),
);

function programOf(expression: Expression): Compiled {
  const source = expression.trim();
  if (!source.startsWith("${{")) return compiled(source);
  const [only, more] = partsOf(source);
  if (typeof only === "object" && more === undefined) return only;
  throw failed(source, "put the whole expression inside one ${{ }}, or leave the braces out");
}

/** `steps` as a map that looks up only the ids that are read. */
function stepsOf(scope: Scope): Value {
  const find = (id: string | symbol) => (typeof id === "string" ? scope.step(id) : undefined);
  return new Proxy(
    {},
    {
      get: (_, id) => find(id),
      ownKeys: () => [...new Set(scope.stepIds())],
      getOwnPropertyDescriptor(_, id) {
        const value = find(id);
        return value && { value, enumerable: true, configurable: true };
      },
    },
  );
}

export const VARIABLES = [
  "inputs",
  "requested",
  "requester",
  "steps",
  "run",
  "vars",
  "item",
  "index",
  "error",
  "secrets",
] as const;

function variablesOf(scope: Scope): Variables {
  return (name) => {
    const known = VARIABLES.find((variable) => variable === name);
    return known === "steps" ? stepsOf(scope) : known && scope[known];
  };
}

function run(program: Compiled, variable: Variables, budget: Budget): Json {
  try {
    return toPlain(program.run({ variable, locals: [], budget }), budget);
  } catch (error) {
    // A message may quote a value, and one made from a secret cannot be recognised and cut out.
    const secret = program.references.some(({ path }) => path[0] === "secrets") && variable("secrets");
    throw failed(
      program.source,
      secret ? "the cause is not shown, because it reads a secret" : messageOf(error),
    );
  }
}

function fill(text: string, variable: Variables, budget: Budget): Json {
  if (!hasPlaceholder(text)) return text;
  const values = partsOf(text).map((part) => (typeof part === "string" ? part : run(part, variable, budget)));
  return values.length === 1 ? (values[0] as Json) : values.map(textOf).join("");
}

/** All of these throw `expression_failed`. */
export function evaluate(expression: Expression, scope: Scope): Json {
  return run(programOf(expression), variablesOf(scope), new Budget());
}

/** For expressions outside a flow, over variables of their own. */
export function evaluateWith(expression: Expression, variables: JsonObject): Json {
  const variable: Variables = (name) => (Object.hasOwn(variables, name) ? variables[name] : undefined);
  return run(programOf(expression), variable, new Budget());
}

/** Nothing but true and false will do: no value is "truthy". */
export function holds(expression: Expression, scope: Scope): boolean {
  const value = evaluate(expression, scope);
  if (typeof value === "boolean") return value;
  throw failed(
    expression,
    `it gives ${kindOf(value)}, where true or false is needed. Compare it with something`,
  );
}

/** Fills each `${{ }}` once. A string that is nothing but one keeps the value's type. */
export function interpolate(template: Template, scope: Scope): Json {
  const [variable, budget] = [variablesOf(scope), new Budget()];
  return mapStrings(template, (text) => fill(text, variable, budget));
}

export function interpolateText(text: string, scope: Scope): string {
  return textOf(interpolate(text, scope));
}

/** What an expression reads. It also checks the syntax and the functions, without evaluating. */
export function referencesOf(expression: Expression): Reference[] {
  return programOf(expression).references;
}

/** What the placeholders in a text read. */
export function referencesInText(text: string): Reference[] {
  if (!hasPlaceholder(text)) return [];
  return partsOf(text).flatMap((part) => (typeof part === "string" ? [] : part.references));
}

/** The names of the vault entries that a template reads. */
export function secretsIn(template: Template): string[] {
  const names = new Set<string>();
  mapStrings(template, (text) => {
    for (const { path } of referencesInText(text)) if (path[0] === "secrets" && path[1]) names.add(path[1]);
    return text;
  });
  return [...names];
}
