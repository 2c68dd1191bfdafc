import fc from "fast-check";
import { expect, test } from "vitest";
import { parseTap, tapData } from "../../src/approvals/taps.js";

const SEEDED = { seed: 9, numRuns: 500 };
const ACTIONS = ["approve", "reject", "reason", "edit", "ask", "answer"];

test("a button's data reads back as it was made, and fits Telegram's 64 bytes", () => {
  const common = { ticketId: fc.stringMatching(/^t_[0-9a-v]{17,38}$/), revision: fc.nat(999_999) };
  const tap = fc.oneof(
    fc.record({ action: fc.constantFrom(...ACTIONS), ...common }),
    fc.record({ action: fc.constant("pick"), ...common, choice: fc.nat(9_999) }),
  );
  const property = fc.property(tap, (made) => {
    expect(parseTap(tapData(made))).toEqual(made);
    expect(Buffer.byteLength(tapData(made))).toBeLessThanOrEqual(64);
  });
  fc.assert(property, SEEDED);
});

test("any other data is no tap, or the tap that it spells", () => {
  const odd = fc.constantFrom("t_1", "", "0", "7", "-1", "1e3", "1.5", "٣", "9".repeat(30), "../t", "t_1\n");
  const parts = fc.array(fc.oneof(odd, odd, fc.string({ unit: "binary", maxLength: 4 })), { maxLength: 4 });
  const read = new Set();
  const property = fc.property(fc.constantFrom(...ACTIONS, "pick", "APPROVE", ""), parts, (action, rest) => {
    const tap = parseTap([action, ...rest].join(":"));
    read.add(Boolean(tap));
    if (!tap) return;
    const [ticketId, revision = 0, choice] = rest;
    expect(tap).toEqual({ action, ticketId, revision: Number(revision), choice: choice && Number(choice) });
    expect(ticketId).toMatch(/^[\w-]+$/);
    expect(Number.isSafeInteger(tap.revision) && tap.revision >= 0).toBe(true);
  });
  fc.assert(property, SEEDED);
  expect(read.size).toBe(2);
});
