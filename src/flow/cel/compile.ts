import { type ASTNode, Optional } from "@marcbachmann/cel-js";
import { counted } from "../../text/humanize.js";
import { nearest, quoted } from "../../text/near.js";
import { compileRegex } from "../../text/regex.js";
import { Arguments, FUNCTIONS } from "./functions.js";
import { CONSTANTS, delegate, fromLibrary, isStandard, parse, STANDARD_FUNCTIONS } from "./library.js";
import { memberOf, operate } from "./operators.js";
import { type Budget, Failure, isMap, kindOf, type Value } from "./value.js";

/** A variable that an expression reads, with as much of the path as is written out. */
export interface Reference {
  path: string[];
  /** Inside `has`, `default` or `.?`, where a missing value is no error. */
  guarded: boolean;
  /** The constants that `==`, `!=` or `in` tests it against. */
  against?: Value[];
}

export interface Frame {
  variable(name: string): Value | undefined;
  /** The values of comprehension variables, outermost first. */
  locals: Value[];
  budget: Budget;
}

type Code<T = Value> = (frame: Frame) => T;

export interface Program {
  run: Code;
  references: Reference[];
}

interface Context {
  locals: string[];
  references: Reference[];
  guarded: boolean;
}

type Access = Extract<ASTNode, { op: "." | ".?" | "[]" | "[?]" }>;

const COMPREHENSIONS = ["map", "filter", "all", "exists", "exists_one"];
/** Building an error costs about as much as this many operators. */
const FAILURE_COST = 200;

const isAccess = (node: ASTNode): node is Access => [".", ".?", "[]", "[?]"].includes(node.op);
const sourceOf = (node: ASTNode): string => node.input.slice(node.start, node.end).slice(0, 80);

function truth(value: Value, source: string): boolean {
  if (typeof value === "boolean") return value;
  throw new Failure(`${source} is ${kindOf(value)}, where true or false is needed`);
}

function condition(node: ASTNode, context: Context): Code<boolean> {
  const [code, source] = [build(node, context), sourceOf(node)];
  return (frame) => truth(code(frame), source);
}

/** CEL's rule for `&&`, `||`, `all` and `exists`: a failure counts only when nothing else decides. */
function decide(decisive: boolean, count: number, test: (i: number) => boolean, budget: Budget): boolean {
  let failure: Failure | undefined;
  for (let i = 0; i < count; i++) {
    try {
      if (test(i) === decisive) return decisive;
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      budget.spend(FAILURE_COST);
      failure ??= error;
    }
  }
  if (failure) throw failure;
  return !decisive;
}

function missing(holder: Value, key: Value, source: string, budget: Budget): never {
  const name = typeof key === "object" ? kindOf(key) : quoted(String(key));
  if (Array.isArray(holder)) throw new Failure(`${source} has no item ${name}: it has ${holder.length}`);
  if (!isMap(holder)) throw new Failure(`${source} is ${kindOf(holder)}, so it has no ${name}`);
  const keys = budget.keysOf(holder);
  const listed = keys.slice(0, 12).map((known) => known.slice(0, 40));
  const present =
    keys.length === 0 ? "It is empty" : `It has: ${listed.join(", ")}${keys.length > 12 ? ", …" : ""}`;
  throw new Failure(`${source} has no ${name}. ${present}`);
}

/** A variable or other value, and the fields and items read from it. `lenient` gives undefined for a gap. */
function path(node: ASTNode, context: Context, lenient: boolean): Code<Value | undefined> {
  const links: Access[] = [];
  let root = node;
  for (; isAccess(root); root = root.args[0]) links.unshift(root);
  const guarded = lenient || links.some((link) => link.op.includes("?"));
  const start = root.op === "id" ? variable(root.args, links, { ...context, guarded }) : build(root, context);
  const hops = links.map(({ op, args: [holder, key] }) => ({
    optional: op.includes("?"),
    source: sourceOf(holder),
    key: typeof key === "string" ? () => key : build(key, context),
  }));
  const name = sourceOf(root);
  return (frame) => {
    let value = start(frame);
    if (value === undefined && !lenient) throw new Failure(`${name} is not available here`);
    let optional = false;
    for (const hop of hops) {
      optional ||= hop.optional || value instanceof Optional;
      const holder: Value | undefined = value instanceof Optional ? value.orValue(undefined) : value;
      const key = hop.key(frame);
      value = memberOf(holder, key);
      if (value === undefined && !optional && !lenient)
        missing(holder ?? null, key, hop.source, frame.budget);
    }
    return optional && !lenient ? Optional.of(value) : value;
  };
}

function variable(name: string, links: Access[], context: Context): Code<Value | undefined> {
  const slot = context.locals.lastIndexOf(name);
  if (slot >= 0) return (frame) => frame.locals[slot];
  const written = [name];
  for (const { args } of links) {
    const key = typeof args[1] === "string" ? args[1] : args[1].op === "value" && args[1].args;
    if (typeof key !== "string") break;
    written.push(key);
  }
  const constant = CONSTANTS.get(name);
  if (!constant) context.references.push({ path: written, guarded: context.guarded });
  return (frame) => {
    const value = frame.variable(name);
    return value === undefined ? constant : value;
  };
}

/** The context inside a macro that names a variable. The parser has checked that it is a name. */
function binding(name: ASTNode, context: Context): Context {
  return { ...context, locals: [...context.locals, name.args as string] };
}

function comprehension(name: string, over: ASTNode, args: ASTNode[], context: Context): Code {
  const [local, first, second] = args as [ASTNode, ASTNode, ASTNode?];
  const inner = binding(local, context);
  const [source, slot] = [build(over, context), context.locals.length];
  const transform = name === "map" ? build(second ?? first, inner) : undefined;
  const test = transform && !second ? () => true : condition(first, inner);
  // Tokens are rarely shorter than a few characters, so the text's length stands for its work.
  const cost = 1 + ((second ?? first).end - first.start) / 4;
  return (frame) => {
    const value = source(frame);
    const items: Value = isMap(value) ? frame.budget.keysOf(value) : value;
    if (!Array.isArray(items)) throw new Failure(`${name}() needs a list or a map, not ${kindOf(value)}`);
    const passes = (i: number): boolean => {
      frame.budget.spend(cost);
      frame.locals[slot] = items[i];
      return test(frame);
    };
    if (name === "all" || name === "exists")
      return decide(name === "exists", items.length, passes, frame.budget);
    const kept: Value[] = [];
    for (let i = 0; i < items.length; i++) if (passes(i)) kept.push(transform ? transform(frame) : items[i]);
    return name === "exists_one" ? kept.length === 1 : kept;
  };
}

/** The calls that decide for themselves when to evaluate their arguments. */
function macro(
  name: string,
  receiver: ASTNode | undefined,
  args: ASTNode[],
  context: Context,
): Code | undefined {
  const [first, second, third] = args;
  if (!first) return undefined;
  if (receiver && COMPREHENSIONS.includes(name) && isStandard(name, true, args.length)) {
    return comprehension(name, receiver, args, context);
  }
  if (name === "has" && !receiver && !second) {
    if (!isAccess(first)) throw new Failure("has() needs a field, as in has(inputs.note)");
    const peek = path(first, context, true);
    return (frame) => peek(frame) !== undefined;
  }
  if (name === "default" && !receiver && second && !third) {
    const [peek, otherwise] = [path(first, context, true), build(second, context)];
    return (frame) => peek(frame) ?? otherwise(frame);
  }
  if (name === "bind" && receiver && second && third && args.length === 3) {
    const [value, body] = [build(second, context), build(third, binding(first, context))];
    return (frame) => {
      frame.locals[context.locals.length] = value(frame);
      return body(frame);
    };
  }
  if (name === "of" && receiver?.args === "optional" && !second) {
    const value = build(first, context);
    return (frame) => Optional.of(value(frame));
  }
  return undefined;
}

function refuseCall(name: string, method: boolean, count: number): never {
  const known = [...FUNCTIONS.keys(), ...STANDARD_FUNCTIONS, "default"];
  if (isStandard(name, !method, count + (method ? 1 : -1))) {
    throw new Failure(`write ${method ? `${name}(x)` : `x.${name}(…)`} instead`);
  }
  if (known.includes(name)) throw new Failure(`${name}() does not take ${counted(count, "argument")}`);
  const [near] = name === "len" || name === "length" ? ["size"] : nearest(name, known);
  const fix =
    name === "now" ? "Use run.now" : near ? `Did you mean ${near}()?` : "docs/expressions.md lists them";
  throw new Failure(`there is no function ${name}(). ${fix}`);
}

function call(name: string, receiver: ASTNode | undefined, args: ASTNode[], context: Context): Code {
  const special = macro(name, receiver, args, context);
  if (special) return special;
  const nodes = receiver ? [receiver, ...args] : args;
  const own = FUNCTIONS.get(name);
  const fits = own
    ? nodes.length >= own.least && nodes.length <= own.most
    : isStandard(name, !!receiver, args.length);
  if (!fits) refuseCall(name, !!receiver, args.length);
  const pattern = (name === "matches" || name === "extract") && nodes[1]?.args;
  if (typeof pattern === "string" && nodes[1]?.op === "value") compileRegex(pattern);

  const codes = nodes.map((node) => build(node, context));
  const names = nodes.map((_, i) => `a${i}`);
  const source = receiver ? `a0.${name}(${names.slice(1)})` : `${name}(${names})`;
  return (frame) => {
    const values = codes.map((code) => code(frame));
    if (name !== "size") for (const value of values) frame.budget.spendOn(value);
    if (own) return own.run(new Arguments(name, values, frame.budget));
    // Reading a time in a named zone builds an Intl formatter each time.
    frame.budget.spend(values[0] instanceof Date && values.length > 1 ? 1_000 : 8);
    const result = delegate(source, `${name}()`, values);
    frame.budget.spendOn(result);
    return result;
  };
}

function mapKey(key: Value): string {
  if (typeof key === "object") throw new Failure(`a map's key cannot be ${kindOf(key)}`);
  return String(key);
}

const depthOf = (node: ASTNode): number =>
  isAccess(node) ? depthOf(node.args[0]) + 1 : node.op === "id" ? 1 : Number.NaN;

/** `read` is all that the two sides read. */
function noteComparison(op: string, left: ASTNode, right: ASTNode, read: Reference[]): void {
  const [subject, other] = op !== "in" && left.op === "value" ? [right, left] : [left, right];
  if (read.length !== 1 || read[0]?.path.length !== depthOf(subject)) return;
  const constants = op !== "in" ? [other] : other.op === "list" ? other.args : [];
  read[0].against = constants.flatMap((node) => (node.op === "value" ? [fromLibrary(node.args)] : []));
}

function build(node: ASTNode, context: Context): Code {
  switch (node.op) {
    case "value": {
      const value = fromLibrary(node.args);
      return () => value;
    }
    case "id":
    case ".":
    case ".?":
    case "[]":
    case "[?]":
      return path(node, context, false) as Code;
    case "call":
      return call(node.args[0], undefined, node.args[1], context);
    case "rcall":
      return call(node.args[0], node.args[1], node.args[2], context);
    case "list": {
      const items = node.args.map((item) => build(item, context));
      return (frame) => items.map((item) => item(frame));
    }
    case "map": {
      const entries = node.args.map(([key, value]) => [build(key, context), build(value, context)] as const);
      return (frame) => {
        frame.budget.spend(8);
        return Object.fromEntries(entries.map(([key, value]) => [mapKey(key(frame)), value(frame)]));
      };
    }
    case "?:": {
      const test = condition(node.args[0], context);
      const [yes, no] = [build(node.args[1], context), build(node.args[2], context)];
      return (frame) => (test(frame) ? yes(frame) : no(frame));
    }
    case "&&":
    case "||": {
      const [left, right] = [condition(node.args[0], context), condition(node.args[1], context)];
      const decisive = node.op === "||";
      return (frame) => decide(decisive, 2, (i) => (i === 0 ? left(frame) : right(frame)), frame.budget);
    }
    case "!_": {
      const test = condition(node.args, context);
      return (frame) => !test(frame);
    }
    case "-_": {
      const operand = build(node.args, context);
      return (frame) => operate("-", 0, operand(frame), frame.budget);
    }
    default: {
      const known = context.references.length;
      const [op, left, right] = [node.op, build(node.args[0], context), build(node.args[1], context)];
      if (op === "==" || op === "!=" || op === "in")
        noteComparison(op, node.args[0], node.args[1], context.references.slice(known));
      return (frame) => operate(op, left(frame), right(frame), frame.budget);
    }
  }
}

/** Turns CEL's syntax tree into closures over JSON. Throws on bad syntax and unknown functions. */
export function compile(source: string): Program {
  const references: Reference[] = [];
  return { run: build(parse(source), { locals: [], references, guarded: false }), references };
}
