import { isObject, type Json } from "../../json.js";
import { evaluateWith } from "../expression.js";
import { constant, member } from "./write.js";

// workflow-engine's operators, with Python's rules: true equals 1, and ordering mixed types is an error.

export const ORDERS = { gt: ">", gte: ">=", lt: "<", lte: "<=" } as const;
export const OPERATORS = ["eq", "neq", "gt", "gte", "lt", "lte", "in", "not_in", "contains"] as const;

/** The other value that Python takes this one to equal. */
function twinOf(value: Json): Json | undefined {
  if (typeof value === "boolean") return Number(value);
  return value === 0 || value === 1 ? value === 1 : undefined;
}

const isScalar = (value: Json) => typeof value !== "object" || value === null;

function hasTwin(value: Json): boolean {
  return isScalar(value) ? twinOf(value) !== undefined : Object.values(value as object).some(hasTwin);
}

function oneOf(subject: string, values: Json[]): string {
  const simple = values.filter((value) => isScalar(value) || !hasTwin(value));
  const listed = simple.flatMap((value) =>
    twinOf(value) === undefined ? [value] : [value, twinOf(value) as Json],
  );
  const tests = values
    .filter((value) => !isScalar(value) && hasTwin(value))
    .map((value) => alike(subject, value));
  if (listed.length === 1) tests.push(`${subject} == ${constant(listed[0] as Json)}`);
  else if (listed.length > 1 || tests.length === 0) tests.push(`${subject} in ${constant(listed)}`);
  return tests.length > 1 ? `(${tests.join(" || ")})` : (tests[0] as string);
}

/** Compares a list or a map member by member. */
function alike(subject: string, value: Json): string {
  const members: [string | number, Json][] = Array.isArray(value)
    ? [...value.entries()]
    : Object.entries(value as object);
  const tests = members.flatMap(([key, item]) => [
    ...(isObject(value) ? [`${constant(key)} in ${subject}`] : []),
    oneOf(member(subject, key), [item]),
  ]);
  const kind = isObject(value) ? "map" : "list";
  return `(type(${subject}) == ${kind} && size(${subject}) == ${members.length} && ${tests.join(" && ")})`;
}

function within(field: string, value: Json): string | undefined {
  if (typeof value === "string") return `${constant(value)}.contains(${field})`;
  if (isScalar(value)) return undefined;
  return oneOf(`default(${field}, null)`, Array.isArray(value) ? value : Object.keys(value as object));
}

/** Undefined where this operator cannot be used with this value. */
export function comparison(
  field: string,
  operator: (typeof OPERATORS)[number],
  value: Json,
): string | undefined {
  const not = (test: string | undefined) => test && `!(${test})`;
  switch (operator) {
    case "eq":
      return within(field, [value]);
    case "neq":
      return not(within(field, [value]));
    case "in":
      return within(field, value);
    case "not_in":
      return not(within(field, value));
    case "contains": {
      const holds = `${field}.exists(one, ${oneOf("one", [value])})`;
      return typeof value === "string"
        ? `type(${field}) == string ? ${field}.contains(${constant(value)}) : ${holds}`
        : holds;
    }
    default: {
      if (typeof value === "object") return undefined;
      if (typeof value === "string") return `${field} ${ORDERS[operator]} ${constant(value)}`;
      // True and false are ordered as 1 and 0. Which of them would pass is known already.
      const order = ORDERS[operator];
      const passing = [false, true].filter((flag) =>
        evaluateWith(`${Number(flag)} ${order} n`, { n: Number(value) }),
      );
      const test = `${field} ${order} ${Number(value)} && type(${field}) != bool`;
      return passing.length > 0 ? `${test} || ${field} in ${constant(passing)}` : test;
    }
  }
}

/** A value of the field for which the condition holds, as an example to show. */
export function exampleFor(operator: (typeof OPERATORS)[number], value: Json): Json {
  if (operator === "contains") return [value];
  if (operator === "in" && !isScalar(value))
    return (Array.isArray(value) ? value : Object.keys(value as object))[0] ?? null;
  if (typeof value === "number" && ["gt", "lt", "neq"].includes(operator))
    return value + (operator === "lt" ? -1 : 1);
  if (operator === "neq" && typeof value === "boolean") return !value;
  return ["eq", "in", "gte", "lte"].includes(operator) ? value : "…";
}
