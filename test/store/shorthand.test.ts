import fc from "fast-check";
import { expect, test } from "vitest";
import { sha256 } from "../../src/json.js";
import { CODES, fromShorthand, toShorthand } from "../../src/store/shorthand.js";

test("a value comes back whole, even one that holds the phrases or their codes", () => {
  const piece = fc.oneof(
    fc.constantFrom(...[...CODES].flat(), "\\", '"', "$&"),
    fc.string({ unit: "binary" }),
  );
  const text = fc.array(piece).map((pieces) => pieces.join(""));
  const key = fc.oneof(text, fc.constantFrom("at", "items", "type", "step", "title", "values"));
  const value = fc.dictionary(key, fc.oneof(text, fc.jsonValue()));
  const comesBack = (given) => JSON.stringify(fromShorthand(toShorthand(given))) === JSON.stringify(given);
  fc.assert(fc.property(value, comesBack), { seed: 1, numRuns: 500 });
});

test("the codes of format 1 keep their meaning", () => {
  expect(sha256(JSON.stringify([...CODES].slice(0, 36))).slice(0, 16)).toBe("3eaef3887d4bb61f");
});
