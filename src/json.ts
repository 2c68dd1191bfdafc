import { hash } from "node:crypto";
import { LIMITS } from "./limits.js";

export type Json = null | boolean | number | string | Json[] | JsonObject;
export type JsonObject = { [key: string]: Json };

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The value as it would come back from the store, so a live run and a replayed one agree. */
export function toJson(value: unknown): Json {
  return JSON.parse(JSON.stringify(value) ?? "null");
}

/** The value that a text holds. Undefined if it is not JSON, or is nested deeper than a request may be. */
export function jsonIn(text: string): Json | undefined {
  try {
    const value: Json = JSON.parse(text);
    return nestsDeeperThan(value, LIMITS.bodyNesting) ? undefined : value;
  } catch {
    return undefined;
  }
}

/** Text as it is, and any other value as JSON. */
export function spelt(value: Json): string {
  return typeof value === "string" ? value : JSON.stringify(value);
}

/** What stands at a path of keys. Only own keys count, so `constructor` is plain data. */
export function valueAt(data: unknown, path: readonly (string | number)[]): Json | undefined {
  let value = data as Json | undefined;
  for (const key of path) {
    const holds = typeof value === "object" && value !== null && Object.hasOwn(value, key);
    value = holds ? (value as JsonObject)[key] : undefined;
  }
  return value;
}

/** JSON with sorted keys: equal values give equal text. */
export function canonical(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  if (!isObject(value)) return JSON.stringify(value) ?? "null";
  const keys = Object.keys(value).filter((key) => value[key] !== undefined);
  const members = keys.sort().map((key) => `${JSON.stringify(key)}:${canonical(value[key])}`);
  return `{${members.join(",")}}`;
}

export function sha256(text: string): string {
  return hash("sha256", text);
}

export function digest(value: unknown): string {
  return sha256(canonical(value));
}

/** About the bytes that a value takes, found without writing it out. */
export function weightOf(value: Json | undefined): number {
  if (typeof value === "string") return value.length + 2;
  if (typeof value !== "object" || value === null) return 4;
  let weight = 2;
  if (Array.isArray(value)) for (const item of value) weight += weightOf(item);
  else for (const key in value) weight += key.length + weightOf(value[key]);
  return weight;
}

/** Stops at the limit, so it is safe on input that is nested without end. */
export function nestsDeeperThan(value: unknown, limit: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return limit === 0 || Object.values(value).some((item) => nestsDeeperThan(item, limit - 1));
}
