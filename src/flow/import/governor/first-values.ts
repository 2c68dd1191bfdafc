import { type JsonObject, valueAt } from "../../../json.js";
import { LIMITS } from "../../../limits.js";
import { quoted } from "../../../text/near.js";
import { textOf } from "../../expression.js";
import { mapStrings } from "../../template.js";
import type { Translation } from "../translation.js";
import { PLACEHOLDER } from "./values.js";

/** The file's `vars`, with each `${path}` filled from those above it. A flow's own `vars` cannot read each other. */
export function firstValues(given: JsonObject, translation: Translation): JsonObject {
  const values: JsonObject = {};
  // Variables that each repeat the one before would double at every line.
  let room = LIMITS.flowFileBytes;

  function read(path: string, name: string): string {
    if (room < 0) return "";
    const value = valueAt(values, path.replace(/^vars\./, "").split("."));
    if (value === undefined) {
      const message = path.startsWith("env.")
        ? `Flows cannot read the environment, so ${path} is empty. Write its value here, or use a secret.`
        : `No variable above this one sets ${quoted(path)}, so it is empty. Move it up, or check its spelling.`;
      translation.warn(["vars", name], "unknown_variable", message);
    }
    const text = textOf(value ?? null);
    room -= text.length;
    if (room >= 0) return text;
    const message = "Filled in, vars would be over the limit on a flow file's size. Repeat less in them.";
    translation.error(["vars", name], "limit_exceeded", message);
    return "";
  }

  for (const [name, value] of Object.entries(given))
    values[name] = mapStrings(value, (text) =>
      text.replace(new RegExp(PLACEHOLDER, "g"), (_, path: string) => read(path, name)),
    );
  return values;
}
