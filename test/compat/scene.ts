// What the maker of a fixture and its test must agree on.
import { fileURLToPath } from "node:url";

export const FIXTURES = fileURLToPath(new URL("fixtures", import.meta.url));
export const CHAT_MESSAGE = "Reimburse $200 for travel";
export const BANK_PASSWORD = "the bank's password";

export const SETTINGS = {
  FLOWS_DIR: fileURLToPath(new URL("company", import.meta.url)),
  VAULT_KEY: "the fixture's passphrase",
  TIME_ZONE: "UTC",
};

/** Runs on from `start`, whatever today's date is. */
export function clockFrom(start) {
  let offset = start - Date.now();
  return {
    now: () => Date.now() + offset,
    move: (ms) => {
      offset += ms;
    },
  };
}

/** The action `bank.pay`. It notes each call in `calls`, and then does `behave`. */
export function bank(calls, behave = (_reference) => "paid") {
  return {
    name: "bank.pay",
    description: "Pay.",
    effect: "write",
    run(input, { idempotencyKey }) {
      calls.push({ ...input, key: idempotencyKey });
      return behave(input.reference);
    },
  };
}
