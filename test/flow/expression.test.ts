import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseDuration } from "../../src/flow/duration.js";
import {
  evaluate,
  evaluateWith,
  holds,
  interpolate,
  interpolateText,
  secretsIn,
} from "../../src/flow/expression.js";
import { literal } from "../../src/flow/template.js";
import { checkFields, checkValue } from "../../src/flow/values.js";
import { compileRegex } from "../../src/text/regex.js";

const SEEDED = { seed: 20_260_101, numRuns: 500 };
const inputs = {
  amount: 200,
  rate: 1.1,
  note: "${{ 1 + 1 }}",
  nothing: null,
  list: [1, 2.5, 3],
  day: "2027-01-31",
};

function scopeWith(more = {}, steps = { look: { status: "completed", output: { id: 7 } } }) {
  const step = (id) => (Object.hasOwn(steps, id) ? steps[id] : undefined);
  return {
    inputs,
    requested: inputs,
    requester: {},
    run: {},
    vars: {},
    step,
    stepIds: () => Object.keys(steps),
    ...more,
  };
}

const scope = scopeWith();

function refusal(work) {
  try {
    work();
  } catch (error) {
    return error;
  }
  throw new Error("It was not refused.");
}

describe("expressions", () => {
  test.each([
    ["7 / 2", 3.5],
    ["7.5 % 2", 1.5],
    ["inputs.amount == 200.0 && 3.0 in inputs.list && [1] == [1.0]", true],
    ["inputs.list[4 / 2]", 3],
    ["inputs.amount * inputs.rate", 220],
    ["[0.1 + 0.2, 100.1 - 100, 0.3 / 0.1, -0.0]", [0.3, 0.1, 3, 0]],
    ["size(inputs.list) + 0.5 + double(2u)", 5.5],
    ["${{ inputs.amount >= 100 ? 'ask' : 0 }}", "ask"],
    ["steps.look.output.id", 7],
    ["['look' in steps, has(steps.other), keys(steps)]", [true, false, ["look"]]],
    ["inputs.list.filter(n, n > 1).map(n, n * 2).sum()", 11],
    ["inputs.list.map(a, inputs.list.exists_one(b, b > a))", [false, true, false]],
    ["cel.bind(half, inputs.amount / 2, half + half)", 200],
    [
      "[default(inputs.a.b, 1), default(inputs.nothing, 2), inputs.?a.b.orValue(3), inputs.?a]",
      [1, 2, 3, null],
    ],
    ["inputs.missing > 1 && false", false],
    [
      "[money(1200.5, 'USD'), money(-3, 'eur'), money(500, 'JPY'), money(2)]",
      ["$1,200.50", "-€3.00", "¥500", "2.00"],
    ],
    [
      "[round(1.005, 2), round(-2.5), floor(2.9), ceil(2.1), min(3, 1.5), max(inputs.list)]",
      [1.01, -3, 2, 3, 1.5, 3],
    ],
    ["[addTime(inputs.day, '1d'), addTime(inputs.day, '-90m')]", ["2027-02-01", "2027-01-30T22:30:00.000Z"]],
    [
      "[daysBetween(inputs.day, '2027-02-03'), date('2027-01-31T23:00:00Z', 'Asia/Tokyo')]",
      [3, "2027-02-01"],
    ],
    ["(timestamp(inputs.day) + duration('2d')).getDayOfWeek()", 2],
    ["fromJson(toJson({'a': [1, null]}))", { a: [1, null] }],
    ["inputs.list.join(', ') + string({'a': true})", '1, 2.5, 3{"a":true}'],
    [
      "['Ab-12'.matches('(?i)^ab'), 'Ab-12'.extract('-(\\\\d+)'), 'a b'.replace(' ', '$&'), urlEncode('a/b')]",
      [true, "12", "a$&b", "a%2Fb"],
    ],
    [
      "[sort([3, 1, 2]), distinct([1, 1.0, '1']), flatten([[1], 2]), range(1, 7, 2), [1, 2, 3].slice(-2)]",
      [
        [1, 2, 3],
        [1, "1"],
        [1, 2],
        [1, 3, 5],
        [2, 3],
      ],
    ],
    ["merge({'a': 1, 'b': 1}, {'b': 2}).values()", [1, 2]],
    [
      "['hello'.substring(1, 3), int('12'), type(1.5) == double, bytes('a').base64()]",
      ["el", 12, true, "YQ=="],
    ],
  ])("%s", (source, value) => expect(evaluate(source, scope)).toEqual(value));

  test.each([
    ["inputs.amont", /inputs has no "amont". It has: amount, rate/],
    ["inputs.missing > 1 && true", /has no "missing"/],
    ["inputs.nothing > 1", /does not work on null and a number/],
    ["'$' + inputs.amount", /Convert one with string/],
    ["1 / 0", /divides by zero/],
    ["1e308 * 10.0", /too large/],
    ["double('nan')", /not a finite number/],
    ["9007199254740993", /too many digits/],
    ["inputs.amount = 1", /Compare with ==/],
    ["inputs.amount > 1 and true", /Write && for and/],
    ["inputs.note == “a”", /straight quotes/],
    ["mony(1)", /Did you mean money\(\)/],
    ["addTime('2027-02-30', '1d')", /not a date/],
    ["item", /item is not available here/],
    ["range(100000).all(a, range(100000).all(b, true)) || true", /limit of 10,000,000 operations/],
    [`cel.bind(a, 'xx', ${"cel.bind(a, a + a, ".repeat(40)}a${")".repeat(41)}`, /limit of 10,000,000/],
    [`${"(".repeat(5000)}1${")".repeat(5000)}`, /maxDepth/],
  ])("refuses case %#", (source, message) => {
    expect(refusal(() => evaluate(source, scope))).toMatchObject({
      code: "expression_failed",
      message: expect.stringMatching(message),
    });
  });

  test("the reference's examples give what it says", () => {
    const page = readFileSync(new URL("../../docs/expressions.md", import.meta.url), "utf8");
    const rows = [...page.matchAll(/\| `([^`]+)` \| `([^`]+)` \|$/gm)];
    expect(rows.length).toBeGreaterThan(10);
    for (const [, source, result] of rows) expect(JSON.stringify(evaluate(source, scope))).toBe(result);
  });

  test("a condition must give true or false", () => {
    expect(holds("inputs.amount > 1", scope)).toBe(true);
    for (const source of ["inputs.amount", "'true'", "null", "${{ true }} && ${{ false }}"]) {
      expect(refusal(() => holds(source, scope)).code).toBe("expression_failed");
    }
  });

  test("prototype keys are plain data", () => {
    const data = JSON.parse('{"__proto__": {"admin": true}, "constructor": 1}');
    expect(JSON.stringify(evaluateWith("merge(data, {})", { data }))).toBe(JSON.stringify(data));
    expect(
      evaluateWith("[data.constructor, data['__proto__'].admin, has(data.admin), has({}.toString)]", {
        data,
      }),
    ).toEqual([1, true, false, false]);
    expect(JSON.stringify(interpolate(data, scope))).toBe(JSON.stringify(data));
    expect(refusal(() => evaluateWith("constructor", {})).code).toBe("expression_failed");
  });

  test("only the steps that are named are looked up", () => {
    const asked = new Set();
    const step = (id) => asked.add(id) && { output: 1 };
    expect(evaluate("steps.a.output + steps['b-c'].output", scopeWith({ step, stepIds: undefined }))).toBe(2);
    expect([...asked]).toEqual(["a", "b-c"]);
  });

  test("a pattern that would backtrack for ever gives its answer", () => {
    expect(evaluateWith("text.matches('^(a+)+$')", { text: `${"a".repeat(50_000)}!` })).toBe(false);
    expect(() => compileRegex("(?=a)b")).toThrow(/without lookarounds/);
  });
});

describe("templates", () => {
  test("one placeholder keeps its type, and several make text", () => {
    const template = {
      n: "${{inputs.amount}}",
      l: ["${{ inputs.list }}"],
      t: "$${{ inputs.amount }}${{ inputs.nothing }} ${{ [1] }}",
    };
    expect(interpolate(template, scope)).toEqual({ n: 200, l: [[1, 2.5, 3]], t: "$200 [1]" });
    expect(interpolateText("${{ inputs.amount }}", scope)).toBe("200");
  });

  test("braces in strings and maps do not end a placeholder", () => {
    expect(interpolate("${{ {'a': {'b': '}}'}} }}", scope)).toEqual({ a: { b: "}}" } });
    expect(interpolate(`\${{ "\\"}}" }} and \${{ '\${{' }} x }}`, scope)).toBe('"}} and ${{ x }}');
    expect(() => interpolate("${{ inputs.amount }", scope)).toThrow(/never closed/);
  });

  test("secrets are found by name, and stay out of errors", () => {
    const template = { a: ["Bearer ${{ secrets.TOKEN }}"], b: "${{ secrets['b-c'] }} secrets.PLAIN" };
    expect(secretsIn(template)).toEqual(["TOKEN", "b-c"]);
    const error = refusal(() =>
      interpolate("${{ inputs[secrets.A.upperAscii()] }}", scopeWith({ secrets: { A: "hunter2" } })),
    );
    expect(error.message).not.toMatch(/hunter2/i);
  });

  const PIECES = [
    "${{",
    "}}",
    "{",
    "}",
    "'",
    '"',
    "\\",
    " ",
    "inputs",
    ".amount",
    ".list",
    ".map(x,",
    "x",
    "[",
    "]",
    "(",
    ")",
    "1",
    "0",
    "/",
    "+",
    "-",
    "?",
    ":",
    ",",
    "size(",
    "null",
    ".?a",
    " in ",
    "é",
    "\n",
  ];
  const noise = fc.array(fc.constantFrom(...PIECES), { maxLength: 12 }).map((pieces) => pieces.join(""));

  test("any text gives JSON or a clear refusal", () => {
    fc.assert(
      fc.property(noise, fc.boolean(), (text, wrap) => {
        let value: unknown;
        try {
          value = interpolate(wrap ? `\${{ ${text} }}` : text, scope);
        } catch (error) {
          expect(error.code).toBe("expression_failed");
          expect(error.message).not.toMatch(/undefined|is not a function/);
          return;
        }
        expect(JSON.parse(JSON.stringify(value))).toEqual(value);
      }),
      { ...SEEDED, numRuns: 1000 },
    );
  });

  test("a value is never evaluated again, and any text can be written literally", () => {
    fc.assert(
      fc.property(noise, (text) => {
        expect(interpolate("<${{ inputs.text }}>", scopeWith({ inputs: { text } }))).toBe(`<${text}>`);
        expect(interpolate(literal(text), scope)).toBe(text);
      }),
      SEEDED,
    );
  });

  test("sums of money are exact to the cent", () => {
    fc.assert(
      fc.property(fc.array(fc.integer({ min: -1e11, max: 1e11 })), (cents) => {
        const total = cents.reduce((a, b) => a + b, 0);
        expect(evaluateWith("sum(amounts)", { amounts: cents.map((n) => n / 100) })).toBe(total / 100);
      }),
      SEEDED,
    );
  });
});

describe("durations", () => {
  const UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

  test("parts add up", () => {
    const part = fc.tuple(fc.nat(999), fc.constantFrom(...Object.keys(UNITS)));
    fc.assert(
      fc.property(fc.array(part, { minLength: 1, maxLength: 4 }), (parts) => {
        expect(parseDuration(parts.flat().join(""))).toBe(
          parts.reduce((sum, [n, unit]) => sum + n * UNITS[unit], 0),
        );
      }),
      SEEDED,
    );
  });

  test("any text gives whole milliseconds or a clear refusal", () => {
    fc.assert(
      fc.property(fc.string({ unit: fc.constantFrom(..."0199.- emshdM") }), (text) => {
        try {
          expect(Number.isSafeInteger(parseDuration(text)) && /^\d.*[smhd]$/.test(text.trim())).toBe(true);
        } catch (error) {
          expect(error.code).toBe("invalid_duration");
        }
      }),
      { ...SEEDED, numRuns: 1000 },
    );
  });

  test.each(["", "5", "-1s", "1M", "4 hours", "1h30", "99999999d"])("%j is refused", (text) => {
    expect(refusal(() => parseDuration(text)).code).toBe("invalid_duration");
  });
});

describe("values", () => {
  const checking = { what: "inputs", code: "invalid_inputs" };
  const fields = {
    amount: { type: "number", format: "money", exclusiveMinimum: 0, multipleOf: 0.01 },
    currency: { type: "string", pattern: "^[A-Z]{3}$", default: "USD" },
    day: { type: "string", format: "date", default: null },
  };

  test("defaults go into a copy, which passes again", () => {
    const given = Object.freeze({ amount: 1234567.89 });
    const checked = checkFields(fields, given, checking);
    expect(checked).toEqual({ amount: 1234567.89, currency: "USD", day: null });
    expect(checkFields(fields, checked, checking)).toEqual(checked);
  });

  test("each wrong field is named", () => {
    const error = refusal(() =>
      checkFields(fields, { amount: "5", currency: "usd", day: "2027-02-30", dya: 1 }, checking),
    );
    expect(error).toMatchObject({ status: 422, code: "invalid_inputs" });
    expect(error.fields).toEqual({
      amount: "must be a number, not text",
      currency: "must look like USD, and match the pattern ^[A-Z]{3}$",
      day: "must be a date, such as 2027-03-01",
      dya: "is not known (did you mean day?)",
    });
  });

  test.each([Number.NaN, Number.POSITIVE_INFINITY, 0, 1.001, null, 1n])("%s is no amount", (amount) => {
    expect(refusal(() => checkFields(fields, { amount }, checking)).code).toBe("invalid_inputs");
  });

  test("a prototype key neither supplies a field nor slips through", () => {
    const { message } = refusal(() =>
      checkFields(fields, JSON.parse('{"__proto__": {"amount": 1}}'), checking),
    );
    expect(message).toMatch(/amount is required; __proto__ is not known/);
  });

  test("a field named like a method of every object gets its default", () => {
    expect(checkFields({ constructor: { type: "string", default: "a" } }, {}, checking)).toEqual({
      constructor: "a",
    });
  });

  test("long lists and hostile patterns are checked in linear time", () => {
    const items = Array.from({ length: 50_000 }, (_, id) => ({ id }));
    expect(() => checkValue({ type: "array", uniqueItems: true }, [{ id: 1 }, ...items], checking)).toThrow(
      /same item twice/,
    );
    expect(() => checkValue({ pattern: "^(a+)+$" }, `${"a".repeat(5000)}!`, checking)).toThrow(/must match/);
  });
});
