import { isObject, type Json, nestsDeeperThan } from "../../json.js";
import { LIMITS } from "../../limits.js";
import { quoted, suggest } from "../../text/near.js";
import { type Reference, referencesInText, referencesOf, VARIABLES } from "../expression.js";
import type { Path } from "../problems.js";
import { hasPlaceholder } from "../template.js";
import { type Outline, outward, type Place, resolve, type StepList } from "./outline.js";
import type { Report } from "./report.js";
import type { Site } from "./sites.js";

/** One variable, read at one place in a flow. */
export interface Read extends Reference {
  site: Site;
  at: Path;
  /** The step that `steps.<id>` resolves to. */
  target?: Place;
}

/** The expression is this variable and nothing more. */
export function isWholeExpression({ site, path }: Read): boolean {
  return String(site.value).replace(/[\s${}]/g, "") === path.join(".");
}

type Fault = [code: string, message: string] | undefined;

const MEMBERS = {
  requester: ["id", "name", "email", "manager", "groups"],
  run: ["id", "flow", "started_at", "now", "data", "status", "error"],
  error: ["code", "message", "step"],
  step: ["output", "status", "error"],
};

const SEES_OWN_RESULT = ["save", "next.if", "breakpoint.if", "on_error.output"];
const SEES_OWN_ERROR = ["on_error.output", "save", "next.if"];
const SHOWN_TO_PEOPLE = /^(reply|approval\.|ask|task(\.instruction)?$)/;
const isLoopTest = ({ key }: Site): boolean => key === "repeat.while" || key === "repeat.until";

function* textsIn(value: Json, path: Path, report: Report): Generator<[string, Path]> {
  if (typeof value === "string") yield [value, path];
  else if (Array.isArray(value))
    for (const [i, item] of value.entries()) yield* textsIn(item, [...path, i], report);
  else if (isObject(value)) {
    for (const [key, item] of Object.entries(value)) {
      if (hasPlaceholder(key)) {
        report.error(
          [...path, key],
          "invalid_expression",
          "Keys are not evaluated. Build the whole map in one expression: ${{ {key: value} }}.",
        );
      }
      yield* textsIn(item, [...path, key], report);
    }
  }
}

/** Another tool's placeholder, or ours without its $, would reach people as it is written. */
function warnOfPlainText(text: string, { key }: Site, at: Path, report: Report): void {
  const [, opening, name = ""] = /(?<!\$)(\$\{|\{\{) ?([a-z_][\w.]{0,200})/i.exec(text) ?? [];
  if (!opening || hasPlaceholder(text)) return;
  const isOurs = /^(inputs|steps|vars|requester)\./.test(name);
  // An action may take a Mustache template or a script, and `set` may keep one for later.
  const isSlip = isOurs ? opening === "${" || key !== "with" : opening === "{{" && SHOWN_TO_PEOPLE.test(key);
  if (!isSlip) return;
  const meant = isOurs ? name : `inputs.${name}`;
  report.warn(
    at,
    "plain_text",
    `${quoted(text)} stays as it is. To fill in a value, write \${{ ${meant} }}.`,
  );
}

function* readsAt(site: Site, report: Report): Generator<Read> {
  const { reading, value, path } = site;
  if (nestsDeeperThan(value, LIMITS.flowNesting)) {
    report.error(
      path,
      "limit_exceeded",
      `This value is nested deeper than the limit of ${LIMITS.flowNesting}. Flatten it.`,
    );
    return;
  }
  if (["plain", "regex", "fields", "schema"].includes(reading)) return;
  for (const [text, at] of textsIn(value, path, report)) {
    const references = report.attempt(at, () =>
      reading === "expression" ? referencesOf(text) : referencesInText(text),
    );
    for (const reference of references ?? []) yield { ...reference, site, at };
    if (references && reading !== "expression") warnOfPlainText(text, site, at, report);
  }
}

function member(owner: string, name: string | undefined, known: string[]): Fault {
  if (name === undefined || known.includes(name)) return undefined;
  return ["unknown_variable", `${owner} has no ${quoted(name)}. ${suggest(name, known)}`];
}

class Checker {
  private readonly inputs: Set<string>;
  /** Undefined when a `save` computes its own keys. */
  private readonly vars: Set<string> | undefined;

  constructor(private readonly outline: Outline) {
    const saves = outline.places.map(({ step }) => step.save ?? {});
    this.inputs = new Set(Object.keys(outline.flow.inputs ?? {}));
    if (saves.some((save) => typeof save === "string")) return;
    this.vars = new Set([outline.flow.vars ?? {}, ...saves].flatMap((values) => Object.keys(values)));
  }

  /** The innermost list of steps that a site sees. */
  private listAt(site: Site): StepList {
    const body = isLoopTest(site) && site.place?.lists.find(({ role }) => role === "repeat");
    return body || (site.place?.list ?? this.outline.main);
  }

  private inside(site: Site, ...roles: StepList["role"][]): boolean {
    return [...outward(this.listAt(site))].some(({ role }) => roles.includes(role));
  }

  private unknownStep(id: string, list: StepList): Fault {
    const visible = [...outward(list)].flatMap(({ byId }) => [...byId.keys()]);
    const hyphened = visible.find((other) => other.startsWith(`${id}-`));
    const hidden = this.outline.places.find(({ step }) => step.id === id)?.list;
    let fix = suggest(id, visible);
    if (hyphened) fix = `Write an id that has a hyphen as steps["${hyphened}"].`;
    else if (hidden?.owner) {
      fix = `It is inside "${hidden.owner.step.id}": read that step's output, or pass the value out with save.`;
    } else if (hidden) fix = `It is under ${hidden.role}, where only its own list can read it.`;
    return ["unknown_step", `There is no step ${quoted(id)} here. ${fix}`];
  }

  private step(read: Read): Fault {
    const { site, guarded } = read;
    const [, id, field] = read.path;
    if (id === undefined) return undefined;
    const list = this.listAt(site);
    const target = resolve(list, id);
    if (!target) return this.unknownStep(id, list);
    read.target = target;
    if (field !== undefined && !MEMBERS.step.includes(field)) {
      return [
        "unknown_variable",
        `A step has output, status and error. Did you mean steps.${id}.output.${field}?`,
      ];
    }
    const { place, key } = site;
    if (key === "vars")
      return ["step_not_finished", `vars are set before any step runs. Give "${id}" a save instead.`];
    if (!place || target.list.jumps || target.list.owner === place || place.before & target.bit)
      return undefined;
    if (target === place && SEES_OWN_RESULT.includes(key)) return undefined;
    if (target.span & place.bit) {
      const fix = this.inside(site, "fallback")
        ? "Read its failure as error.code and error.message"
        : "Read it in a later step";
      return ["step_not_finished", `Step "${id}" has not finished at this point. ${fix}.`];
    }
    if (place.after & target.bit) {
      return [
        "step_not_finished",
        `Step "${id}" runs after "${place.step.id}", so it has no result yet. Move it up.`,
      ];
    }
    return guarded
      ? undefined
      : ["step_not_finished", `"${place.step.id}" does not wait for step "${id}". Add it to needs.`];
  }

  private input(name: string | undefined): Fault {
    if (name === undefined || this.inputs.has(name) || this.outline.flow.additional_inputs) return undefined;
    return [
      "unknown_input",
      `There is no input ${quoted(name)}. ${suggest(name, this.inputs) || "Declare it under inputs."}`,
    ];
  }

  private secret({ site: { key, place }, path }: Read): Fault {
    if (key !== "with" || !place || !("action" in place.step)) {
      return [
        "misplaced_secret",
        "Secrets can be read only in an action's with, so that they are never stored or shown. Move it there.",
      ];
    }
    if (/^((llm|agent)\.|plan$)/.test(place.step.action)) {
      return ["misplaced_secret", "This would hand a secret to the model. Use it in a tool or an http step."];
    }
    return path[1] === undefined
      ? ["misplaced_secret", "Name the secret, as in secrets.API_TOKEN."]
      : undefined;
  }

  faultIn(read: Read): Fault {
    const [name, field] = read.path as [string, string?];
    const outside = (where: string): Fault => [
      "unknown_variable",
      `${name} exists only ${where}. Move this there.`,
    ];
    switch (name) {
      case "inputs":
      case "requested":
        return this.input(field);
      case "steps":
        return this.step(read);
      case "secrets":
        return this.secret(read);
      case "requester":
      case "run":
        return member(name, field, MEMBERS[name]);
      case "vars":
        if (read.site.key === "vars")
          return ["unknown_variable", "One of vars cannot read another. Use a step with save."];
        if (field === undefined || !this.vars || this.vars.has(field) || read.guarded) return undefined;
        return [
          "unknown_variable",
          `Nothing sets vars.${field}. ${suggest(field, this.vars) || "Add it under vars."}`,
        ];
      case "item":
        return this.inside(read.site, "each") ? undefined : outside("in the steps of an each");
      case "index":
        return this.inside(read.site, "each", "repeat")
          ? undefined
          : outside("in the steps of an each or a repeat");
      case "error":
        if (SEES_OWN_ERROR.includes(read.site.key) || this.inside(read.site, "fallback"))
          return member(name, field, MEMBERS.error);
        return [
          "unknown_variable",
          "error exists only in a step's on_error. In the flow's on_error and finally, read run.error.",
        ];
      default:
        return ["unknown_variable", `There is no variable ${quoted(name)}. ${this.meant(name, read.site)}`];
    }
  }

  private meant(name: string, site: Site): string {
    if (this.inputs.has(name)) return `Did you mean inputs.${name}?`;
    if (this.vars?.has(name)) return `Did you mean vars.${name}?`;
    if (resolve(this.listAt(site), name)) return `Did you mean steps.${name}.output?`;
    return `${suggest(name, VARIABLES)} Text needs quotes.`;
  }
}

/** Checks every expression and what it names, and gives all that the flow reads. */
export function checkReferences(outline: Outline, sites: Site[], report: Report): Read[] {
  const checker = new Checker(outline);
  const reads = sites.flatMap((site) => [...readsAt(site, report)]);
  const reported = new Set<string>();
  for (const read of reads) {
    // Finding the nearest name is slow, and one long text may repeat a mistake many times.
    const key = reported.size > 0 ? `${read.at}\n${read.path.slice(0, 2)}` : "";
    const fault = reported.has(key) ? undefined : checker.faultIn(read);
    if (!fault) continue;
    reported.add(`${read.at}\n${read.path.slice(0, 2)}`);
    report.error(read.at, ...fault);
  }
  return reads;
}
