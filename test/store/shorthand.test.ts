import fc from "fast-check";
import { expect, test } from "vitest";
import { sha256 } from "../../src/json.js";
import { EVENTS, RUNS, TICKETS } from "../../src/store/shorthand.js";

const SHORTHANDS = [EVENTS, RUNS, TICKETS];
const stored = (value) => JSON.parse(JSON.stringify(value));
const byName = ([a], [b]) => (a < b ? -1 : 1);
const json = fc.jsonValue({ maxDepth: 2 });

const mostly = (usual, odd) => fc.oneof({ arbitrary: usual, weight: 12 }, { arbitrary: odd, weight: 1 });

/** Values that fit the shape, and near misses: a member that is missing, different, extra or out of order. */
function near(shape) {
  if (typeof shape === "symbol") return json;
  if (typeof shape === "string") return mostly(fc.constant(shape), json);
  const members = Object.entries(shape).map(([name, part]) =>
    fc.tuple(fc.constant(name), mostly(near(part), fc.constant(undefined))),
  );
  const extras = fc.array(fc.tuple(fc.constantFrom("reason", "at", "0", "__proto__", "constructor"), json));
  const object = fc
    .tuple(fc.tuple(...members), mostly(fc.constant([]), extras), mostly(fc.constant(false), fc.boolean()))
    .map(([own, more, reversed]) => Object.fromEntries([...(reversed ? own.toReversed() : own), ...more]));
  return mostly(object, json);
}

test("a value comes back whole, whether it fits a shape or just misses", () => {
  for (const shorthand of SHORTHANDS) {
    const used = new Set();
    const comesBack = (value) => {
      const short = stored(shorthand.write(value, () => false));
      used.add(short[0]);
      const [given, back] = [stored(value), shorthand.read(short)];
      // Only the outermost members may change places.
      const text = (whole) => JSON.stringify(short[0] === 0 ? whole : Object.entries(whole).sort(byName));
      expect(text(back)).toBe(text(given));
    };
    fc.assert(fc.property(fc.oneof(...shorthand.shapes.map(near)), comesBack), { seed: 1, numRuns: 1_000 });
    expect(used.size).toBe(shorthand.shapes.length + 1);
  }
});

test("the shapes of format 1 keep their meaning", () => {
  const first = [EVENTS.shapes.slice(0, 12), RUNS.shapes.slice(0, 2), TICKETS.shapes.slice(0, 2)];
  const text = JSON.stringify(first, (_, part) => (typeof part === "symbol" ? null : part));
  expect(sha256(text).slice(0, 16)).toBe("0ff97c0fad75da17");
});
