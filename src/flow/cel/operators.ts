import type { BinaryOperator } from "@marcbachmann/cel-js";
import { delegate } from "./library.js";
import { type Budget, Failure, isMap, kindOf, toPlain, type Value } from "./value.js";

type Arithmetic = "+" | "-" | "*" | "/" | "%";
type Order = "<" | "<=" | ">" | ">=";

const MOST_DECIMALS = 8;

/** The power of ten that makes both numbers whole, when both are short decimals. */
function scaleOf(a: number, b: number): number {
  for (let digits = 0, scale = 1; digits <= MOST_DECIMALS; digits++, scale *= 10) {
    const [x, y] = [Math.round(a * scale), Math.round(b * scale)];
    if (!Number.isSafeInteger(x) || !Number.isSafeInteger(y)) break;
    if (x / scale === a && y / scale === b) return scale;
  }
  return 1;
}

/** Works in whole units of the last decimal, so that 0.1 + 0.2 is 0.3 and a threshold holds to the cent. */
export function calculate(op: Arithmetic, a: number, b: number): number {
  if (b === 0 && (op === "/" || op === "%")) throw new Failure("it divides by zero");
  const scale = Number.isInteger(a) && Number.isInteger(b) ? 1 : scaleOf(a, b);
  const x = scale === 1 ? a : Math.round(a * scale);
  const y = scale === 1 ? b : Math.round(b * scale);
  let result: number;
  if (op === "+") result = (x + y) / scale;
  else if (op === "-") result = (x - y) / scale;
  else if (op === "*") result = (x * y) / (scale * scale);
  else result = op === "/" ? x / y : (x % y) / scale;
  if (!Number.isFinite(result)) throw new Failure("the result is too large to be a number");
  return result;
}

export function equal(a: Value | undefined, b: Value | undefined, budget: Budget): boolean {
  if (typeof a === "string" && typeof b === "string" && a.length === b.length) budget.spendText(a.length);
  else budget.spend(1);
  if (a === b) return true;
  if (typeof a !== "object" || typeof b !== "object" || a === null || b === null) return false;
  if (kindOf(a) !== kindOf(b)) return false;
  if (Array.isArray(a) && Array.isArray(b)) {
    return a.length === b.length && a.every((item, i) => equal(item, b[i], budget));
  }
  if (!isMap(a) || !isMap(b)) return equal(toPlain(a, budget), toPlain(b, budget), budget);
  const keys = budget.keysOf(a);
  return (
    keys.length === budget.keysOf(b).length &&
    keys.every((key) => Object.hasOwn(b, key) && equal(a[key], b[key], budget))
  );
}

/** The member of a map or list, or undefined. Only own keys count, so `constructor` is plain data. */
export function memberOf(holder: Value | undefined, key: Value): Value | undefined {
  if (Array.isArray(holder)) return typeof key === "number" ? holder[key] : undefined;
  if (!isMap(holder) || typeof key === "object") return undefined;
  return Object.hasOwn(holder, String(key)) ? holder[String(key)] : undefined;
}

function contains(whole: Value, part: Value, budget: Budget): boolean {
  if (Array.isArray(whole)) return whole.some((item) => equal(item, part, budget));
  if (isMap(whole)) return memberOf(whole, part) !== undefined;
  const fix = typeof whole === "string" ? ". For text, write whole.contains(part)" : "";
  throw new Failure(`"in" needs a list or a map on its right, not ${kindOf(whole)}${fix}`);
}

function ordered<T extends number | string>(op: Order, a: T, b: T): boolean {
  if (op === "<") return a < b;
  if (op === "<=") return a <= b;
  return op === ">" ? a > b : a >= b;
}

const isOrder = (op: BinaryOperator): op is Order => op[0] === "<" || op[0] === ">";

export function operate(op: BinaryOperator, a: Value, b: Value, budget: Budget): Value {
  if (op === "==" || op === "!=") return equal(a, b, budget) === (op === "==");
  if (op === "in") return contains(b, a, budget);
  if (typeof a === "number" && typeof b === "number")
    return isOrder(op) ? ordered(op, a, b) : calculate(op, a, b);
  budget.spendOn(a);
  budget.spendOn(b);
  if (typeof a === "string" && typeof b === "string") {
    if (isOrder(op)) return ordered(op, a, b);
    if (op === "+") return a + b;
  }
  if (op === "+" && Array.isArray(a) && Array.isArray(b)) return a.concat(b);
  if ([typeof a, typeof b].sort().join() === "number,string") {
    throw new Failure(`${op} does not work on text and a number. Convert one with string(…) or double(…)`);
  }
  return delegate(`a0 ${op} a1`, op, [a, b]);
}
