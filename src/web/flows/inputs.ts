import type { Fields } from "../../flow/types.js";
import type { Flow } from "../lib/wire.js";

/** A flow's inputs as one member of a larger form, so that their names cannot clash with the form's own. */
export function inputsField({ inputs }: Flow): Fields {
  const names = Object.keys(inputs);
  if (!names.length) return {};
  const required = names.filter((name) => !("default" in (inputs[name] ?? {})));
  return { inputs: { type: "object", title: "", properties: inputs, required } };
}
