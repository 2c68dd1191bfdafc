import { isObject, type Json, type JsonObject } from "../../../json.js";
import { quoted } from "../../../text/near.js";
import { hasPlaceholder, mapStrings } from "../../template.js";
import type { Template } from "../../types.js";
import { flowName } from "../translation.js";
import { constant, mapOf, placeholder, textExpression } from "../write.js";
import { fromExpr } from "./expr.js";
import type { Paths } from "./paths.js";
import type { SourceStep } from "./source.js";
import { durationText, millisecondsOf } from "./timing.js";

const HTTP =
  "url query headers body body_encoding auth timeout follow_redirects max_redirects tls_skip_verify fail_on_error_status";

/** OPCODE's actions and their parameters. They have the same names here. */
export const ACTIONS = new Map(
  Object.entries({
    "http.request": `method ${HTTP}`,
    "http.get": HTTP,
    "http.post": HTTP,
    "shell.exec": "command args env cwd stdin timeout shell",
    "fs.read": "path encoding",
    "fs.write": "path content create_dirs mode",
    "fs.append": "path content",
    "fs.delete": "path recursive",
    "fs.list": "path pattern recursive",
    "fs.stat": "path",
    "fs.copy": "src dst create_dirs",
    "fs.move": "src dst create_dirs",
    "crypto.hash": "data algorithm",
    "crypto.hmac": "data algorithm key",
    "crypto.uuid": "",
    "assert.equals": "expected actual message",
    "assert.contains": "haystack needle message",
    "assert.matches": "value pattern message",
    "assert.schema": "data schema message",
    "expr.eval": "expression data",
    "workflow.run": "template_name version params",
    "workflow.context": "action workflow_id data agent_notes",
    "workflow.emit": "event_type payload",
    "workflow.log": "message level data",
    "workflow.notify": "message data",
    "workflow.fail": "reason",
  }).map(([name, params]) => [name, params.split(" ")]),
);

/** Parameters that take a map, a list, a number or a flag, so that text in their place is never meant. */
const TYPED = new Set(
  "query headers body auth follow_redirects max_redirects tls_skip_verify fail_on_error_status args env shell create_dirs recursive data schema params payload".split(
    " ",
  ),
);

const DEFAULT_TIMEOUT_MS = 30_000;

/** An action's own limit must not cut in before the step's longer one. */
function outlasting({ timeout }: SourceStep): JsonObject {
  const ms = millisecondsOf(timeout);
  return ms > DEFAULT_TIMEOUT_MS ? { timeout: durationText(ms + 5_000) } : {};
}

/** OPCODE's defaults where they are not ours, and the names and forms that its files use for our parameters. */
function adapted(source: SourceStep, given: JsonObject): JsonObject {
  const action = source.action ?? "";
  if (action.startsWith("http.")) {
    const json: JsonObject =
      typeof given.body === "string" && !given.body_encoding ? { body_encoding: "json" } : {};
    return {
      ...outlasting(source),
      ...given,
      ...json,
      fail_on_error_status: given.fail_on_error_status ?? false,
    };
  }
  switch (action) {
    case "shell.exec": {
      const { workdir, ...rest } = given;
      const { command, shell, args } = rest;
      // A script's arguments follow it, as they follow a program.
      if (shell === true && args && typeof command === "string" && !/\$\{?[\d@*]/.test(command))
        rest.command = `${command} "$@"`;
      return { ...outlasting(source), ...(workdir !== undefined && { cwd: workdir }), ...rest };
    }
    case "fs.write":
      return typeof given.mode === "number" ? { ...given, mode: `0${given.mode.toString(8)}` } : given;
    case "workflow.emit": {
      const { signal, ...rest } = given;
      return signal === undefined || "event_type" in rest ? given : { event_type: signal, ...rest };
    }
    case "workflow.run": {
      const name = given.template_name;
      return typeof name === "string" && !hasPlaceholder(name)
        ? { ...given, template_name: flowName(name) }
        : given;
    }
    case "workflow.log":
    case "workflow.notify": {
      // OPCODE's own examples put what they want logged beside the message.
      const { message, level, data, ...more } = given;
      const all =
        Object.keys(more).length === 0
          ? data
          : { ...(isObject(data) || data === undefined ? data : { data }), ...more };
      return {
        ...(message !== undefined && { message }),
        ...(level !== undefined && { level: level === "warning" ? "warn" : level }),
        ...(all !== undefined && { data: all }),
      };
    }
    default:
      return given;
  }
}

/** A value with its placeholders, as one expression. */
function expressionOf(value: Json, paths: Paths): string {
  if (typeof value === "string") return textExpression(paths.pieces(value));
  if (Array.isArray(value)) return `[${value.map((item) => expressionOf(item, paths)).join(", ")}]`;
  if (!isObject(value)) return constant(value);
  return mapOf(Object.entries(value).map(([key, item]) => [key, expressionOf(item, paths)]));
}

function evaluation({ expression, data }: JsonObject, at: (param: string) => Paths): { set: Template } {
  if (typeof expression !== "string")
    return { set: at("expression").refuse('expr.eval needs "expression". Add it.') };
  const given = data === undefined ? undefined : (at("data").lone(data) ?? expressionOf(data, at("data")));
  const cel = fromExpr(expression, at("expression"), given && "data");
  return { set: { result: placeholder(given ? `cel.bind(data, ${given}, ${cel})` : cel) } };
}

/** `at` gives the paths as they read in one of the step's parameters. */
export function actionOf(
  source: SourceStep,
  at: (param: string) => Paths,
): { action: string; with?: Template } | { set: Template } {
  const action = source.action ?? "";
  const known = ACTIONS.get(action);
  const isMeant = ([name, value]: [string, Json]) =>
    value !== null || name === "expected" || name === "actual";
  const written = Object.fromEntries(Object.entries(source.params ?? {}).filter(isMeant));
  const params = Object.entries(adapted(source, written)).filter(([name]) => {
    if (!known || known.includes(name)) return true;
    at(name).warn("ignored", `${action} has no parameter ${quoted(name)}, so it is ignored, as in OPCODE.`);
    return false;
  });
  if (action === "expr.eval") return evaluation(Object.fromEntries(params), at);
  const filled = params.map(([name, value]): [string, Template] => {
    const paths = at(name);
    // A child's inputs are checked against their types.
    if (name === "params") return [name, mapStrings(value, (text) => paths.typed(text))];
    return [
      name,
      TYPED.has(name) && !action.startsWith("crypto.") ? paths.typed(value) : paths.template(value),
    ];
  });
  if (action === "shell.exec") filled.push(["fail_on_error", false]);
  return { action, with: filled.length > 0 ? Object.fromEntries(filled) : undefined };
}
