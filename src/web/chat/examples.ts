import type { JsonSchema } from "../../flow/types.js";
import { plain } from "../lib/format.js";
import type { Flow } from "../lib/wire.js";

const MOST = 6;
const THREE_WEEKS_MS = 21 * 86_400_000;

/** Prompts that work with or without a model: each flow's first phrase, filled from its inputs' `examples`. */
export function examplePrompts(flows: Flow[]): string[] {
  // A request about money shows best what an approval is for, so it leads.
  const hasMoney = (flow: Flow) =>
    Number(Object.values(flow.inputs).some((input) => input.format === "money"));
  const ordered = flows.toSorted((a, b) => hasMoney(b) - hasMoney(a));
  const prompts = [0, 1].flatMap((nth) => ordered.flatMap((flow) => fill(flow, nth) ?? []));
  return [...new Set(prompts)].slice(0, MOST);
}

function fill({ phrases: [phrase], inputs }: Flow, nth: number): string | undefined {
  const parts = phrase
    ?.split(/\{(\w+)\}/)
    .map((part, index) => (index % 2 ? sample(inputs[part], inputs.currency, nth) : part));
  if (!parts || parts.includes(undefined)) return undefined;
  const text = parts.join("");
  return text.charAt(0).toUpperCase() + text.slice(1);
}

function sample(
  input: JsonSchema | undefined,
  currency: JsonSchema | undefined,
  nth: number,
): string | undefined {
  const samples = input?.examples;
  const value = Array.isArray(samples) ? samples[nth] : undefined;
  if (value === undefined) return undefined;
  // A date written in a file would sooner or later lie in the past.
  if (input?.format === "date")
    return new Date(Date.now() + THREE_WEEKS_MS).toLocaleDateString("en-GB", { dateStyle: "long" });
  return input?.format === "money" && currency?.default === "USD" ? `$${value}` : plain(value);
}
