import { Optional } from "@marcbachmann/cel-js";
import { canonical, nestsDeeperThan } from "../../json.js";
import { LIMITS } from "../../limits.js";
import { memoize } from "../../text/memo.js";
import { compileRegex } from "../../text/regex.js";
import { parseDuration } from "../duration.js";
import { parseTime } from "../time.js";
import { delegate } from "./library.js";
import { calculate, operate } from "./operators.js";
import { type Budget, Failure, isMap, kindOf, textOf, toPlain, type Value, type ValueMap } from "./value.js";

const DAY_MS = 86_400_000;
/** What a call into Intl or a regular expression costs, next to one operator. */
const SLOW_CALL = 50;

/** A call's arguments, each checked as it is read. */
export class Arguments {
  constructor(
    private readonly name: string,
    readonly all: Value[],
    readonly budget: Budget,
  ) {}

  private read<T extends Value>(i: number, wanted: string, fits: (v: Value) => boolean, otherwise?: T): T {
    const value = i < this.all.length ? (this.all[i] as Value) : (otherwise ?? null);
    if (!fits(value)) throw new Failure(`${this.name}() needs ${wanted}, not ${kindOf(value)}`);
    return value as T;
  }

  any = (i: number): Value => this.all[i] ?? null;
  text = (i: number, otherwise?: string): string =>
    this.read(i, "text", (v) => typeof v === "string", otherwise);
  number = (i: number): number => this.read(i, "a number", (v) => typeof v === "number");
  whole = (i: number, otherwise?: number): number =>
    this.read(i, "a whole number", Number.isInteger, otherwise);
  list = (i: number): Value[] => this.read(i, "a list", Array.isArray);
  map = (i: number): ValueMap => this.read(i, "a map", isMap);
  optional = (i: number): Optional<Value> =>
    this.read(i, "a value read with .?", (v) => v instanceof Optional);
  time = (i: number): number => (this.all[i] instanceof Date ? Number(this.all[i]) : parseTime(this.text(i)));
  /** One list, or the arguments themselves. */
  items = (): Value[] => (this.all.length === 1 ? this.list(0) : this.all);
  asText = (value: Value): string => textOf(toPlain(value, this.budget));
}

const moneyFormat = memoize(
  (currency) => new Intl.NumberFormat("en-US", { style: "currency", currency }),
  20_000,
);
const dayFormat = memoize((timeZone) => new Intl.DateTimeFormat("en-CA", { timeZone }), 20_000);

function money(amount: number, currency: string): string {
  if (/^[a-z]{3}$/i.test(currency)) return moneyFormat(currency).format(amount);
  return `${amount.toLocaleString("en-US", { minimumFractionDigits: 2 })} ${currency}`.trim();
}

/** Halves go away from zero, by the decimal digits: 1.005 becomes 1.01. */
function round(value: number, digits: number): number {
  if (digits < 0 || digits > 15) throw new Failure("round() keeps from 0 to 15 digits");
  const scale = 10 ** digits;
  return (Math.sign(value) * Math.round(calculate("*", Math.abs(value), scale))) / scale;
}

function signedDuration(text: string): number {
  return text.startsWith("-") ? -parseDuration(text.slice(1)) : parseDuration(text);
}

function addTime(a: Arguments): string {
  const shift = signedDuration(a.text(1));
  const result = new Date(a.time(0) + shift).toISOString();
  const onlyDays = a.asText(a.any(0)).length === 10 && shift % DAY_MS === 0;
  return onlyDays ? result.slice(0, 10) : result;
}

function size(a: Arguments): number {
  const value = a.any(0);
  if (Array.isArray(value)) return value.length;
  if (isMap(value)) return a.budget.keysOf(value).length;
  a.budget.spendOn(value);
  return delegate("size(a0)", "size()", [value]) as number;
}

function extreme(a: Arguments, op: "<" | ">"): Value {
  const items = a.items();
  if (items.length === 0) throw new Failure("an empty list has no least or greatest item");
  return items.reduce((best, item) => (operate(op, item, best, a.budget) ? item : best));
}

function joined(pieces: string[], separator: string, budget: Budget): string {
  budget.spendText(pieces.length * separator.length);
  return pieces.join(separator);
}

function fromJson(text: string): Value {
  let value: Value;
  try {
    value = JSON.parse(text);
  } catch {
    throw new Failure("fromJson() was given text that is not JSON");
  }
  if (!nestsDeeperThan(value, LIMITS.bodyNesting)) return value;
  throw new Failure(`fromJson() was given JSON nested deeper than the limit of ${LIMITS.bodyNesting}`);
}

function range(a: Arguments): number[] {
  const [from, to] = a.all.length === 1 ? [0, a.whole(0)] : [a.whole(0), a.whole(1)];
  const step = a.whole(2, 1);
  const length = Math.max(0, Math.ceil(calculate("/", to - from, step)));
  if (length > LIMITS.loopItems) throw new Failure(`range() gives at most ${LIMITS.loopItems} numbers`);
  a.budget.spend(length);
  return Array.from({ length }, (_, i) => from + i * step);
}

function regexOf(a: Arguments) {
  a.budget.spend(SLOW_CALL + a.text(0).length);
  return compileRegex(a.text(1));
}

function slowly(run: (a: Arguments) => Value): (a: Arguments) => Value {
  return (a) => {
    a.budget.spend(SLOW_CALL);
    return run(a);
  };
}

function flatten(a: Arguments): Value[] {
  for (const item of a.list(0)) a.budget.spendOn(item);
  return a.list(0).flat();
}

function sort(a: Arguments): Value[] {
  const before = (x: Value, y: Value): number => Number(operate("<", x, y, a.budget));
  a.budget.spend(a.list(0).length * 16);
  return a.list(0).toSorted((x, y) => before(y, x) - before(x, y));
}

const entriesOf = (a: Arguments, i: number): [string, Value][] =>
  a.budget.keysOf(a.map(i)).map((key) => [key, a.map(i)[key] ?? null]);

export interface CelFunction {
  least: number;
  most: number;
  run(a: Arguments): Value;
}

const takes = (least: number, most: number, run: CelFunction["run"]): CelFunction => ({ least, most, run });

/** Each can be written `f(x, y)` or `x.f(y)`. They come before cel-js's functions of the same name. */
export const FUNCTIONS: ReadonlyMap<string, CelFunction> = new Map(
  Object.entries({
    money: takes(
      1,
      2,
      slowly((a) => money(a.number(0), a.text(1, ""))),
    ),
    round: takes(1, 2, (a) => round(a.number(0), a.whole(1, 0))),
    floor: takes(1, 1, (a) => Math.floor(a.number(0))),
    ceil: takes(1, 1, (a) => Math.ceil(a.number(0))),
    abs: takes(1, 1, (a) => Math.abs(a.number(0))),
    min: takes(1, Infinity, (a) => extreme(a, "<")),
    max: takes(1, Infinity, (a) => extreme(a, ">")),
    sum: takes(1, 1, (a) => a.list(0).reduce<Value>((total, item) => operate("+", total, item, a.budget), 0)),

    string: takes(1, 1, (a) => {
      const value = a.any(0);
      return value instanceof Uint8Array ? Buffer.from(value).toString() : a.asText(value);
    }),
    toJson: takes(1, 1, (a) => JSON.stringify(toPlain(a.any(0), a.budget))),
    fromJson: takes(1, 1, (a) => fromJson(a.text(0))),
    join: takes(1, 2, (a) => joined(a.list(0).map(a.asText), a.text(1, ""), a.budget)),
    replace: takes(3, 3, (a) => joined(a.text(0).split(a.text(1)), a.text(2), a.budget)),
    urlEncode: takes(1, 1, (a) => encodeURIComponent(a.asText(a.any(0)))),
    matches: takes(2, 2, (a) => regexOf(a).test(a.text(0))),
    extract: takes(2, 2, (a) => {
      const found = regexOf(a).find(a.text(0)) ?? [];
      return found[found.length > 1 ? 1 : 0] ?? null;
    }),

    size: takes(1, 1, size),
    range: takes(1, 3, range),
    slice: takes(2, 3, (a) => a.list(0).slice(a.whole(1), a.whole(2, a.list(0).length))),
    sort: takes(1, 1, sort),
    reverse: takes(1, 1, (a) => a.list(0).toReversed()),
    flatten: takes(1, 1, flatten),
    distinct: takes(1, 1, (a) => [
      ...new Map(a.list(0).map((v) => [canonical(toPlain(v, a.budget)), v])).values(),
    ]),
    keys: takes(1, 1, (a) => a.budget.keysOf(a.map(0))),
    values: takes(1, 1, (a) => entriesOf(a, 0).map(([, value]) => value)),
    merge: takes(2, Infinity, (a) => Object.fromEntries(a.all.flatMap((_, i) => entriesOf(a, i)))),

    addTime: takes(2, 2, slowly(addTime)),
    daysBetween: takes(
      2,
      2,
      slowly((a) => (a.time(1) - a.time(0)) / DAY_MS),
    ),
    date: takes(
      1,
      2,
      slowly((a) => dayFormat(a.text(1, "UTC")).format(a.time(0))),
    ),
    timestamp: takes(
      1,
      1,
      slowly((a) =>
        typeof a.any(0) === "number" ? delegate("timestamp(a0)", "timestamp()", a.all) : new Date(a.time(0)),
      ),
    ),
    duration: takes(
      1,
      1,
      slowly((a) => delegate("duration(a0)", "duration()", [`${signedDuration(a.text(0))}ms`])),
    ),

    required: takes(2, 2, (a) => {
      if (a.any(0) === null) throw new Failure(`${a.text(1)} has no value`);
      return a.any(0);
    }),
    dyn: takes(1, 1, (a) => a.any(0)),
    orValue: takes(2, 2, (a) => a.optional(0).orValue(a.any(1))),
  }),
);
