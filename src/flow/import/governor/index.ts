import { isObject, type Json } from "../../../json.js";
import { textOf } from "../../expression.js";
import type { Path } from "../../problems.js";
import { STEP_KINDS } from "../../steps.js";
import type { FlowDefinition, Step, Template } from "../../types.js";
import { flowName, type Importer, saveIn, type Translation, translated } from "../translation.js";
import { member, outputOf, placeholder } from "../write.js";
import { KINDS, Source, type SourceStep } from "./source.js";
import { Values } from "./values.js";
import { type Loop, type Surroundings, type TopStep, Variables } from "./variables.js";

type Kind = (typeof KINDS)[number];

/** The keys that go with each kind. */
const COMPANIONS: Record<Kind, string[]> = {
  tool: ["args"],
  if: ["then", "else"],
  loop: ["do"],
  set: [],
  log: [],
};

/** A step that has an output of its own: all but `if` and `loop`. */
interface Leaf {
  step: Step;
  output: Template;
  top?: TopStep;
}

interface Place extends Surroundings {
  path: Path;
  top?: TopStep;
}

class Steps {
  readonly variables: Variables;
  private readonly top = new Map<string, TopStep>();
  private readonly leaves: Leaf[] = [];

  constructor(
    private readonly source: Source,
    private readonly translation: Translation,
  ) {
    const { steps, vars } = source;
    if (!Array.isArray(steps))
      for (const [id, step] of Object.entries(steps))
        this.top.set(id, { id: translation.id(id), source: step });
    this.variables = new Variables(vars ?? {}, Object.values(steps), this.top, translation);
  }

  all(): Step[] {
    const { steps } = this.source;
    const made = Array.isArray(steps) ? this.list(steps, { loops: [], path: ["steps"] }) : this.graph();
    for (const { step, output, top } of this.leaves)
      for (const name of [top?.kept, this.variables.last]) if (name) saveIn(step, name, output);
    return made;
  }

  values(place: Place, ...keys: Path): Values {
    return new Values((name, at) => this.variables.read(name, place, at), this.translation, [
      ...place.path,
      ...keys,
    ]);
  }

  private graph(): Step[] {
    const made = [...this.top].map(([key, top]) => {
      const needs = (top.source.depends_on ?? []).map((id) => this.top.get(id)?.id ?? id);
      const step = this.step(top.source, { loops: [], path: ["steps", key], top }, { id: top.id, needs });
      return { step, top };
    });
    // A file that reads a step's error means to go on after it.
    for (const { step, top } of made) if (top.errorIsRead) step.on_error = { output: { text: "" } };
    return made.map(({ step }) => step);
  }

  private list(sources: SourceStep[] | null | undefined, place: Place): Step[] {
    let previous: string | undefined;
    return (sources ?? []).map((source, i) => {
      const wanted =
        source.save_as ?? source.tool?.replace(/^[^.]*\./, "") ?? KINDS.find((kind) => kind in source);
      const id = this.translation.id(wanted ?? "step");
      const step = this.step(source, { ...place, previous, path: [...place.path, i] }, { id });
      previous = source.tool ? member(outputOf(id), "text") : undefined;
      return step;
    });
  }

  private kindOf(source: SourceStep, path: Path): Kind | undefined {
    const kind = KINDS.find((key) => key in source);
    if (!kind) this.translation.error(path, "missing_key", `A step needs one of: ${KINDS.join(", ")}.`);
    const others = KINDS.filter((other) => kind && other !== kind).flatMap((other) => [
      other,
      ...COMPANIONS[other],
    ]);
    if (kind === "if" || kind === "loop") others.push("save_as");
    for (const key of others.filter((other) => other in source))
      this.translation.warn(
        [...path, key],
        "ignored",
        `"${key}" has no effect on a step with "${kind}". Move it or remove it.`,
      );
    return kind;
  }

  private step(source: SourceStep, place: Place, start: { id: string; needs?: string[] }): Step {
    const head = { id: start.id, description: source.description, needs: start.needs };
    const inside = (key: string, loops = place.loops): Place => ({
      loops,
      top: place.top,
      path: [...place.path, key],
    });
    const made = (step: Step) => this.translation.step(step, place.path);
    const leaf = (step: Step, output: Template, name = source.save_as): Step => {
      if (name) saveIn(step, name, output);
      this.leaves.push({ step, output, top: place.top });
      return made(step);
    };
    switch (this.kindOf(source, place.path)) {
      case "tool":
        return leaf({ ...head, ...this.call(source, place) }, placeholder(member(outputOf(head.id), "text")));
      case "if": {
        const test = this.values(place, "if").condition(source.if ?? null);
        const cases = [{ if: test, steps: this.list(source.then, inside("then")) }];
        return made({
          ...head,
          switch: { cases, default: source.else ? this.list(source.else, inside("else")) : undefined },
        });
      }
      case "loop": {
        const loop: Loop = { name: source.loop?.var ?? "item" };
        const items = this.items(source.loop ?? {}, place);
        const steps = this.list(source.do, inside("do", [...place.loops, loop]));
        if (loop.keeper)
          steps.unshift(
            made({ id: loop.keeper, set: { item: placeholder("item"), index: placeholder("index") } }),
          );
        return made({ ...head, each: { in: items, steps } });
      }
      case "set": {
        const set = placeholder(this.values(place, "set", "value").expression(source.set?.value ?? null));
        return leaf({ ...head, set }, placeholder(outputOf(head.id)), source.set?.var);
      }
      default: {
        const message = this.values(place, "log").template(source.log ?? "");
        return leaf({ ...head, action: "workflow.log", with: { message } }, message);
      }
    }
  }

  private call({ tool = "", args }: SourceStep, place: Place): { action: string; with: Template } {
    const { _timeout: seconds, ...rest } = args ?? {};
    const filled = this.values(place, "args").template(rest);
    if (seconds === undefined && !Object.values(rest).some((value) => this.isNumberAsText(value)))
      return { action: tool, with: filled };
    const dot = tool.indexOf(".");
    const timeout = this.values(place, "args", "_timeout").template(`${textOf(seconds ?? 60)}s`);
    return {
      action: "mcp.call",
      with: { server: tool.slice(0, dot), tool: tool.slice(dot + 1), args: filled, timeout },
    };
  }

  /** A tool's action would refuse "30" for a number, where `mcp.call` lets the server convert it. */
  private isNumberAsText(value: Json): boolean {
    const name = typeof value === "string" && /^\$\{(?:vars\.)?(\w+)\}$/.exec(value)?.[1];
    return ["number", "boolean"].includes(typeof this.variables.first.get(name || ""));
  }

  private items({ over, range }: NonNullable<SourceStep["loop"]>, place: Place): string {
    const path = [...place.path, "loop"];
    const values = this.values(place, "loop");
    if ((over === undefined) === (range === undefined))
      return this.translation.refuse(path, 'Give the loop either "over" or "range".');
    if (!range) return values.typed(over ?? null);
    if (range[2] === 0) return this.translation.refuse([...path, "range"], "A range's step cannot be 0.");
    const whole = (value: Json) => (Number.isInteger(value) ? String(value) : `int(${values.typed(value)})`);
    const [from, to, step = "1"] = range.map(whole);
    // The range includes its end.
    const past = /^-?\d+$/.test(step) ? (Number(step) > 0 ? "+ 1" : "- 1") : `+ (${step} > 0 ? 1 : -1)`;
    return `range(${from}, ${to} ${past}, ${step})`;
  }
}

function build(source: Source, translation: Translation, name: string): FlowDefinition {
  const translator = new Steps(source, translation);
  const dump = source.write_vars_json;
  const place = { loops: [], path: ["write_vars_json"] };
  const path = dump ? translator.values(place).template(dump === true ? "vars.json" : dump) : undefined;
  const steps = translator.all();
  const { first } = translator.variables;
  const write = (file: Template): Step => ({
    id: translation.id("write_vars"),
    action: "fs.write",
    with: { path: file, content: placeholder("toJson(vars)") },
  });
  return {
    name: flowName(source.name ?? name),
    description: source.description ?? undefined,
    vars: first.size > 0 ? Object.fromEntries(first) : undefined,
    steps,
    finally: path === undefined ? undefined : [translation.step(write(path), place.path)],
  };
}

export const agentGovernor: Importer = {
  format: "agentgovernor",
  recognises(data) {
    if (!isObject(data) || !("version" in data)) return false;
    const isNative = (step: Json) =>
      isObject(step) && "id" in step && STEP_KINDS.some((kind) => kind in step);
    return isObject(data.steps) || (Array.isArray(data.steps) && !data.steps.some(isNative));
  },
  translate: (data, { name }) =>
    translated(Source, data, (source, translation) => build(source, translation, name)),
};
