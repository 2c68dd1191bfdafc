import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readAmount } from "../../src/text/amounts.js";
import { readDate, readDateTime } from "../../src/text/dates.js";
import { readTyped } from "../../src/text/typed.js";

// Already Tuesday 22 December in Berlin.
const WHEN = { now: Date.parse("2026-12-21T23:30:00Z"), timeZone: "Europe/Berlin" };
const SEEDED = { seed: 20261221, numRuns: 300 };

const noise = (...bits) =>
  fc
    .array(fc.oneof(fc.constantFrom(...bits), fc.string({ unit: "binary", maxLength: 2 })), { maxLength: 8 })
    .map((all) => all.join(""));

describe("amounts", () => {
  test.each([
    ["$1,200.50", 1200.5, "USD"],
    ["1.200,50 €", 1200.5, "EUR"],
    ["200 usd", 200, "USD"],
    ["$200 CAD", 200, "CAD"],
    ["50 US dollars", 50, "USD"],
    ["CHF 1’200.50", 1200.5, "CHF"],
    ["200,- €", 200, "EUR"],
    ["₹1,20,000", 120000, "INR"],
    ["£2.5k", 2500, "GBP"],
    ["２００ＵＳＤ", 200, "USD"],
    ["“$50”.", 50, "USD"],
    ["1\u202f200", 1200, undefined],
    ["1,200", 1200, undefined],
    ["12,50", 12.5, undefined],
    ["١٬٢٠٠٫٥٠", 1200.5, undefined],
    ["२००", 200, undefined],
    ["three", 3, undefined],
    ["−$5", -5, "USD"],
    ["(20)", -20, undefined],
  ])("%s is %d", (text, value, currency) => {
    const read = readAmount(text);
    expect([read.value, read.currencies[0]]).toEqual([value, currency]);
  });

  test.each([
    ["1.200", /could mean 1200 or 1.2\b/],
    ["$1.200", /could mean/],
    ["1,200 KWD", /could mean/],
    ["9".repeat(30), /too large/],
    ["$10.1234", /too many decimals/],
    ...["", "1e9", "2²", "1½", "50 60", "1,2,3", "€200 USD", "50 shells", "10-20", "Infinity", "0x10"].map(
      (text) => [text, /could not read/],
    ),
  ])("%j is asked about", (text, question) => {
    expect(readAmount(text)).toMatchObject({ ok: false, question: expect.stringMatching(question) });
  });

  test("any sum of money, as each of these places writes it, reads back", () => {
    const locale = fc.constantFrom(
      "en-US",
      "de-DE",
      "fr-FR",
      "de-CH",
      "en-IN",
      "sv-SE",
      "ar-EG",
      "fa-IR",
      "bn-BD",
    );
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 2 ** 40 }), locale, (cents, name) => {
        const figure = (cents / 100).toLocaleString(name, { minimumFractionDigits: 2 });
        expect(readAmount(`${figure} EUR`)).toEqual({ ok: true, value: cents / 100, currencies: ["EUR"] });
      }),
      SEEDED,
    );
  });

  test("noise gives a finite number or a question", () => {
    fc.assert(
      fc.property(noise("1", "200", ".", ",", " ", "'", "$", "k", "-", "(", ")", "usd"), (text) => {
        const read = readAmount(text);
        expect(read.ok ? Number.isFinite(read.value) : read.question.length > 0).toBe(true);
      }),
      { ...SEEDED, numRuns: 3000 },
    );
  });
});

describe("dates", () => {
  test.each([
    ["today", "2026-12-22"],
    ["Tomorrow.", "2026-12-23"],
    ["next Monday", "2026-12-28"],
    ["next Tuesday", "2026-12-29"],
    ["Friday next week", "2027-01-01"],
    ["last Friday", "2026-12-18"],
    ["the 3rd of March", "2027-03-03"],
    ["13/02/2027", "2027-02-13"],
    ["02/13/27", "2027-02-13"],
    ["03.03.2027", "2027-03-03"],
    ["2027/3/5", "2027-03-05"],
    ["٢٠٢٧-٠٣-٠٥", "2027-03-05"],
    ["15. März 2027", "2027-03-15"],
    ["2027年3月5日", "2027-03-05"],
  ])("%s is %s", (text, value) => {
    expect(readDate(text, WHEN)).toEqual({ ok: true, value });
  });

  test.each([
    ["01/02/2027", /1 February 2027 or 2 January 2027/],
    ["on 1.2.27", /could mean/],
    ["Dec 18", /18 December 2026 or 18 December 2027/],
    ["Monday 5 January 2027", /not that day of the week/],
    ["next Friday", /25 December 2026 or 1 January 2027/],
    ["next week", /Which one day/],
    ["March", /Which one day/],
    ["Jan 4 to Jan 8", /Which one day/],
    ["not Friday", /could not read/],
    ["31/02/2027", /could not read/],
    ["2027-13-01", /could not read/],
  ])("%s is asked about", (text, question) => {
    expect(readDate(text, WHEN)).toMatchObject({ ok: false, question: expect.stringMatching(question) });
  });

  test("a time is in the company's zone as its clocks will stand on that day", () => {
    expect(readDateTime("tomorrow 5pm", WHEN).value).toBe("2026-12-23T16:00:00.000Z");
    expect(readDateTime("1 July 2027 14:00", WHEN).value).toBe("2027-07-01T12:00:00.000Z");
    expect(readDateTime("2027-07-01T14:00:00Z", WHEN).value).toBe("2027-07-01T14:00:00.000Z");
  });

  test("any day reads back from words, and from figures unless day and month could swap", () => {
    const days = fc.date({ min: new Date("2020-01-01"), max: new Date("2040-01-01"), noInvalidDate: true });
    fc.assert(
      fc.property(days, fc.constantFrom("en-GB", "en-US", "de-DE"), (date, locale) => {
        const right = { ok: true, value: date.toISOString().slice(0, 10) };
        const written = (dateStyle) => date.toLocaleDateString(locale, { dateStyle, timeZone: "UTC" });
        const swaps = date.getUTCDate() <= 12 && date.getUTCDate() !== date.getUTCMonth() + 1;
        expect(readDate(written("long"), WHEN)).toEqual(right);
        expect(readDate(written("short"), WHEN)).toMatchObject(swaps ? { ok: false } : right);
      }),
      SEEDED,
    );
  });

  test("noise gives a real day or a question", () => {
    fc.assert(
      fc.property(
        noise("1", "31", "2027", "/", "-", " ", "March ", "in ", "99999", " years", "pm"),
        (text) => {
          for (const read of [readDate(text, WHEN), readDateTime(text, WHEN)]) {
            expect(read.ok ? read.value : read.question).toMatch(read.ok ? /^\d{4}-\d\d-\d\d/ : /[?.]$/);
          }
        },
      ),
      SEEDED,
    );
  });
});

test.each(
  [
    [{ type: "integer" }, "2", 2],
    [{ type: "integer" }, "2.5", undefined],
    [{ type: "boolean" }, "Yes!", true],
    [{ type: "boolean" }, "maybe", undefined],
    [{ enum: ["read_only", "admin"] }, "Read only", "read_only"],
    [{ enum: ["read_only", "admin"] }, "root", undefined],
    [{ type: "array", items: { type: "number" } }, "1,200.50, 3", [1200.5, 3]],
    [{ type: "array", items: { type: "number" } }, "100,200", undefined],
    [{ type: "array", items: { type: "string" } }, "1001,1002", undefined],
    [{ type: "array", items: { type: "string" } }, "a1,b2", ["a1", "b2"]],
    [{ type: "object" }, "{“a”: 1}", { a: 1 }],
    [{ type: "string" }, " “café” ２ ", "“café” ２"],
    [{ type: ["string", "null"], format: "date" }, "tomorrow", "2026-12-23"],
    [{ type: "string", format: "date" }, "13/4/27", "2027-04-13"],
    [{ type: "string", format: "date" }, "27-03-04", undefined],
    [{ type: "number" }, "1 ".repeat(500_000), undefined],
  ].map((row) => [row[0], row[1].slice(0, 20), ...row.slice(1)]),
)("%j reads %j", (schema, _, text, value) => {
  expect(readTyped(schema, text, WHEN)).toMatchObject(
    value === undefined ? { ok: false } : { ok: true, value },
  );
});
