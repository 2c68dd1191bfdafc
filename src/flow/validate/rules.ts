import { Cron } from "croner";
import { messageOf } from "../../errors.js";
import { isObject, nestsDeeperThan, spelt } from "../../json.js";
import { LIMITS } from "../../limits.js";
import { quoted, suggest } from "../../text/near.js";
import { compileRegex } from "../../text/regex.js";
import { isTimeZone } from "../../text/zones.js";
import { parseDuration } from "../duration.js";
import type { Path } from "../problems.js";
import { choicesOf, errorCasesOf, listOf, questionOf, STEP_KINDS } from "../steps.js";
import { hasPlaceholder } from "../template.js";
import { parseTime, startsAsTime } from "../time.js";
import type { Fields, FlowDefinition, JsonSchema, Question, SwitchStep, Trigger } from "../types.js";
import { checkFields } from "../values.js";
import { checkFieldSchemas, checkSchema } from "./json-schemas.js";
import { nth, type Outline, type Place } from "./outline.js";
import type { Report } from "./report.js";
import type { Site } from "./sites.js";

// The rules that need nothing but the value itself and the keys beside it.

const SLOT = /\{([^{}]*)\}/g;
const TAKE_WITH = ["action", "flow", "agent"];
const MAY_BE_ZERO = ["wait", "retry.delay", "retry.max_delay"];

/** Curly quotes are no quotes to YAML, so a name or a case inside them would never match. */
function checkQuotes({ value, path }: Site, report: Report): void {
  for (const text of listOf(value).filter(
    (item) => typeof item === "string" && /^[“‘„].*[”’“]$/.test(item),
  )) {
    const message = `The curly quotes are part of the value ${spelt(text)}. Use straight ones.`;
    report.warn(path, "curly_quotes", message);
  }
}

function checkSite({ reading, value, path, key }: Site, report: Report): void {
  if (reading === "plain" && hasPlaceholder(JSON.stringify(value))) {
    const fix =
      key === "switch.cases.when" ? 'Write "if" for an expression' : "Write it out, or use a switch";
    report.error(
      path,
      "invalid_value",
      `"${path.at(-1)}" is not evaluated, so it cannot hold \${{ }}. ${fix}.`,
    );
  } else if (typeof value === "string") {
    if (reading === "regex") report.attempt(path, () => compileRegex(value));
    if (hasPlaceholder(value)) return;
    const isTime = key === "wait.until" || (key === "wait" && startsAsTime(value));
    if (isTime) report.attempt(path, () => parseTime(value));
    if (key === "save")
      report.error(
        path,
        "invalid_value",
        `"save" needs names and values, as in { ${value.slice(0, 40)}: "\${{ … }}" }.`,
      );
    if (
      reading === "duration" &&
      !isTime &&
      report.attempt(path, () => parseDuration(value)) === 0 &&
      !MAY_BE_ZERO.includes(key)
    ) {
      report.error(path, "invalid_duration", "This must be longer than zero. Leave it out to have none.");
    }
  } else if (!nestsDeeperThan(value, LIMITS.flowNesting)) {
    if (reading === "fields") checkFieldSchemas(value as Fields, path, report);
    if (reading === "schema") checkSchema(value as JsonSchema, path, report);
  }
}

function exactlyOne(holder: object, keys: [string, string], path: Path, report: Report): void {
  const given = keys.filter((key) => key in holder).length;
  if (given !== 1)
    report.error(
      path,
      "conflicting_keys",
      `Give this "${keys[0]}" or "${keys[1]}"${given ? ", not both" : ""}.`,
    );
}

function checkQuestion(question: Question, path: Path, report: Report): void {
  if (question.choices && question.fields) exactlyOne(question, ["choices", "fields"], path, report);
  const ids = new Set<string>();
  for (const [i, { id }] of (choicesOf(question) ?? []).entries()) {
    if (ids.has(id))
      report.error([...path, "choices", i], "duplicate_id", `${quoted(id)} is a choice twice. Remove one.`);
    ids.add(id);
  }
  const choice = (id: unknown, at: Path): void => {
    if (typeof id === "string" && (ids.has(id) || hasPlaceholder(id))) return;
    const name = typeof id === "string" ? id : JSON.stringify(id);
    report.error(
      [...path, ...at],
      "unknown_choice",
      `${quoted(name)} is not one of the choices. ${suggest(name, ids) || "Add it under choices."}`,
    );
  };
  for (const [i, id] of (question.reject ?? []).entries()) choice(id, ["reject", i]);
  if (question.choices && question.default !== undefined) choice(question.default, ["default"]);
}

function checkSwitch({ on, cases }: SwitchStep["switch"], path: Path, report: Report): void {
  for (const [i, written] of cases.entries()) {
    exactlyOne(written, ["when", "if"], [...path, "cases", i], report);
    if (written.when === undefined) continue;
    const at = [...path, "cases", i, "when"];
    if (on === undefined) {
      report.error(
        at,
        "missing_key",
        '"when" is a value to compare with the switch\'s "on". Add "on", or write "if" for a condition.',
      );
    }
  }
}

function checkStep({ step, path }: Place, report: Report): void {
  const other = STEP_KINDS.find((kind) => kind in step && !TAKE_WITH.includes(kind));
  if ("with" in step && other) {
    const fix = other === "task" ? "Indent it under task" : "Remove it";
    report.error(
      [...path, "with"],
      "unknown_key",
      `"with" goes with action, flow or agent, not with ${other}. ${fix}.`,
    );
  } else if ("with" in step && step.with !== null && !isObject(step.with) && !("agent" in step)) {
    if (typeof step.with !== "string" || !hasPlaceholder(step.with)) {
      report.error(
        [...path, "with"],
        "invalid_value",
        '"with" must be a map of names and values, or a ${{ }} that gives one.',
      );
    }
  }
  if ("uses" in step && (other || "flow" in step)) {
    report.error([...path, "uses"], "unknown_key", '"uses" goes with action or agent. Remove it.');
  }
  if ("ask" in step) checkQuestion(questionOf(step.ask), [...path, "ask"], report);
  if ("wait" in step && isObject(step.wait))
    exactlyOne(step.wait, ["until", "signal"], [...path, "wait"], report);
  if ("switch" in step) checkSwitch(step.switch, [...path, "switch"], report);
  for (const [i, errorCase] of errorCasesOf(step).entries()) {
    const at = nth([...path, "on_error"], step.on_error, i);
    const goesOn = "output" in errorCase || "fallback" in errorCase;
    if (goesOn) exactlyOne(errorCase, ["output", "fallback"], at, report);
    if (goesOn && (errorCase.do ?? "continue") !== "continue") {
      report.error(
        [...at, "do"],
        "conflicting_keys",
        'With "output" or "fallback" the run goes on. Remove "do".',
      );
    }
  }
}

function checkTrigger(flow: FlowDefinition, trigger: Trigger, path: Path, report: Report): void {
  exactlyOne(trigger, ["cron", "webhook"], path, report);
  if (!("cron" in trigger)) {
    for (const key of ["timezone", "missed", "inputs"].filter((name) => name in trigger)) {
      report.error([...path, key], "unknown_key", `"${key}" goes with cron. Remove it.`);
    }
    return;
  }
  if (!isTimeZone(trigger.timezone ?? "UTC")) {
    report.error(
      [...path, "timezone"],
      "invalid_value",
      "This is not a time zone. Write a name such as Europe/Berlin.",
    );
  }
  try {
    if (!new Cron(trigger.cron, { timezone: "UTC" }).nextRun(new Date(0)))
      throw new Error("that day never comes");
  } catch (error) {
    const why = messageOf(error)
      .replace(/^CronPattern: |\.$/g, "")
      .replace(/^invalid configuration format.*/s, "it has the wrong number of fields")
      .slice(0, 200);
    report.error(
      [...path, "cron"],
      "invalid_cron",
      `This is not a schedule: ${why}. Write five fields, such as "0 9 * * MON".`,
    );
  }
  if (report.problems.some((problem) => problem.severity === "error" && problem.path[0] === "inputs")) return;
  const checking = {
    what: "inputs for this trigger",
    code: "invalid_value",
    additional: flow.additional_inputs,
  };
  report.attempt([...path, "inputs"], () => checkFields(flow.inputs, trigger.inputs, checking));
}

function checkTop(flow: FlowDefinition, report: Report): void {
  if (flow.steps.length === 0)
    report.error(["steps"], "invalid_value", "A flow needs at least one step. Add one.");
  const inputs = flow.inputs ?? {};
  for (const [i, phrase] of (flow.phrases ?? []).entries()) {
    if (!/[\p{L}\p{N}]/u.test(phrase.replace(SLOT, ""))) {
      report.error(
        ["phrases", i],
        "invalid_value",
        "This phrase would match any message. Give it a word of its own.",
      );
    }
    for (const [, name = ""] of phrase.matchAll(SLOT)) {
      if (Object.hasOwn(inputs, name.trim()) || flow.additional_inputs) continue;
      const fix = suggest(name, Object.keys(inputs)) || "Declare it under inputs.";
      report.error(
        ["phrases", i],
        "unknown_input",
        `The phrase names ${quoted(name)}, which is not an input. ${fix}`,
      );
    }
  }
  for (const [name, schema] of Object.entries(flow.returns ?? {})) {
    if (schema?.default !== undefined || Object.hasOwn(flow.outputs ?? {}, name)) continue;
    report.error(["returns", name], "missing_key", `Nothing gives ${quoted(name)}. Add it under outputs.`);
  }
  for (const [i, trigger] of (flow.triggers ?? []).entries())
    checkTrigger(flow, trigger, ["triggers", i], report);
}

export function checkRules({ flow, places }: Outline, sites: Site[], report: Report): void {
  for (const site of sites) {
    checkSite(site, report);
    if (site.reading === "plain" || site.reading === "people") checkQuotes(site, report);
  }
  for (const place of places) checkStep(place, report);
  checkTop(flow, report);
}
