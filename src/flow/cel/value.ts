import { Optional } from "@marcbachmann/cel-js";
import { type Json, spelt } from "../../json.js";

/** JSON, or on the way to a result one of CEL's own: a timestamp, duration, bytes, type or optional. */
export type Value = null | boolean | number | string | object;
export type ValueMap = Record<string, Value>;

/** Why an expression has no value. `&&` and `||` may get by without it, as CEL specifies. */
export class Failure extends Error {}

const MOST_OPERATIONS = 10_000_000;
const CHARS_PER_OPERATION = 4;

/** Counts work, not time, so that an expression gives the same result on every machine. */
export class Budget {
  private left = MOST_OPERATIONS;

  spend(operations: number): void {
    this.left -= operations;
    if (this.left >= 0) return;
    throw new Error(
      `it takes more than the limit of ${MOST_OPERATIONS.toLocaleString("en-US")} operations. Use less data, or an each step`,
    );
  }

  spendText(chars: number): void {
    this.spend(1 + chars / CHARS_PER_OPERATION);
  }

  /** For one pass over a text or a list. */
  spendOn(value: Value): void {
    if (typeof value === "string" || value instanceof Uint8Array) this.spendText(value.length);
    else this.spend(Array.isArray(value) ? value.length : 1);
  }

  keysOf(map: ValueMap): string[] {
    const keys = Object.keys(map);
    this.spend(keys.length * 4);
    return keys;
  }
}

export function isMap(value: unknown): value is ValueMap {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

function isDuration(value: object): boolean {
  return Symbol.toStringTag in value && value[Symbol.toStringTag] === "google.protobuf.Duration";
}

export function kindOf(value: Value): string {
  if (value === null) return "null";
  if (typeof value === "string") return "text";
  if (typeof value !== "object") return `a ${typeof value}`;
  if (Array.isArray(value)) return "a list";
  if (isMap(value)) return "a map";
  if (value instanceof Date) return "a timestamp";
  if (value instanceof Uint8Array) return "bytes";
  if (value instanceof Optional) return "an optional value (add .orValue(…))";
  return isDuration(value) ? "a duration" : "a type";
}

/** A copy that holds nothing but JSON. */
export function toPlain(value: Value | undefined, budget: Budget): Json {
  if (typeof value === "string") budget.spendText(value.length);
  else budget.spend(typeof value === "object" ? 4 : 1);
  if (typeof value === "number") {
    if (!Number.isFinite(value)) throw new Failure("the result is not a finite number");
    return value === 0 ? 0 : value;
  }
  if (typeof value !== "object" || value === null) return value ?? null;
  if (Array.isArray(value)) return value.map((item) => toPlain(item, budget));
  if (isMap(value)) {
    const keys = budget.keysOf(value).filter((key) => value[key] !== undefined);
    for (const key of keys) budget.spendText(key.length);
    return Object.fromEntries(keys.map((key) => [key, toPlain(value[key], budget)]));
  }
  if (value instanceof Optional) return value.hasValue() ? toPlain(value.value(), budget) : null;
  if (value instanceof Date) return value.toISOString();
  if (value instanceof Uint8Array) return toPlain(Buffer.from(value).toString("base64"), budget);
  if (isDuration(value)) return `${Number(value) / 1000}s`;
  return String((value as { name?: string }).name);
}

/** A value as it reads inside a text: null is empty, and lists and maps are JSON. */
export function textOf(value: Json): string {
  return value === null ? "" : spelt(value);
}
