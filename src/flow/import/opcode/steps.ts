import { LIMITS } from "../../../limits.js";
import { quoted, suggest } from "../../../text/near.js";
import type { Path } from "../../problems.js";
import type { Step, StepBase } from "../../types.js";
import { actionOf } from "./actions.js";
import { fromCel } from "./cel.js";
import { decisionOf } from "./decisions.js";
import { configOf, type Entry, type EntryList, levelsOf } from "./entries.js";
import { Paths, type World } from "./paths.js";
import { retryOf, timeoutOf } from "./timing.js";

/** Past this many `needs` between two levels, they meet at one step in between. */
const MOST_NEEDS = 100;

type Body = Step extends infer Kind ? (Kind extends Step ? Omit<Kind, keyof StepBase> : never) : never;

export class Steps {
  /** The steps whose fallbacks are being translated, outermost first. */
  private readonly falling: Entry[] = [];

  constructor(
    private readonly world: World,
    private readonly approvers: string[] | undefined,
  ) {}

  /** A level ends before the next one starts. */
  levels(): Step[] {
    const { top, translation } = this.world;
    let before: string[] = [];
    return levelsOf(top, translation).flatMap((level) => {
      const steps: Step[] = [];
      if (level.length > 1 && before.length > 1 && level.length * before.length > MOST_NEEDS) {
        steps.push(translation.step({ id: translation.id("level_done"), set: null }, level[0]?.path ?? []));
        before = steps.map(({ id }) => id);
      }
      steps.push(...level.map((entry) => this.step(entry, level.length > 1 ? before : undefined)));
      before = level.map(({ id }) => id);
      return steps;
    });
  }

  list({ entries }: EntryList): Step[] {
    return [...entries.values()].map((entry) => this.step(entry));
  }

  private paths(entry: Entry, keys: Path, list = entry.list): Paths {
    return new Paths(this.world, { list, path: [...entry.path, ...keys], moved: this.falling.length > 0 });
  }

  private step(entry: Entry, needs?: string[]): Step {
    const { translation, fallbacks, outputs } = this.world;
    const { source, path } = entry;
    const moved = this.falling.length > 0;
    const guard = source.condition ? fromCel(source.condition, this.paths(entry, ["condition"])) : undefined;
    // A step that has stood in for another does not run again in its own turn.
    const unused = !moved && fallbacks.has(entry) ? `${outputs.keep(entry)} == null` : undefined;
    if (entry.type !== "action" && (source.action || source.params))
      translation.warn(
        path,
        "ignored",
        `A step of the type ${entry.type} ignores "action" and "params". Remove them.`,
      );
    const step: Step = {
      id: moved ? translation.id(`${entry.id}_instead`) : entry.id,
      description: source.description ?? undefined,
      needs,
      if: guard && unused ? `${unused} && (${guard})` : (guard ?? unused),
      ...this.body(entry),
      timeout: timeoutOf(source.timeout),
      retry: retryOf(source, path, translation),
      on_error: this.handler(entry),
    };
    entry.made.push(step);
    return translation.step(step, path);
  }

  private handler(entry: Entry): StepBase["on_error"] {
    const { strategy, fallback_step } = entry.source.on_error ?? {};
    if (strategy !== "fallback_step") return strategy === "ignore" ? "continue" : undefined;
    const { top } = this.world;
    const id = fallback_step ?? "";
    const [target, paths] = [top.entries.get(id), this.paths(entry, ["on_error", "fallback_step"])];
    if (!target)
      paths.refuse(
        `There is no top-level step ${quoted(id)} to fall back on. ${suggest(id, top.entries.keys())}`,
      );
    else if (target === entry || this.falling.includes(entry) || this.falling.length >= LIMITS.flowNesting)
      paths.refuse(`Falling back on ${quoted(id)} leads round in a circle, or too far. Remove one fallback.`);
    else {
      paths.warn(
        "runs_anyway",
        `As in OPCODE, ${quoted(id)} also runs in its own turn when nothing has failed.`,
      );
      this.falling.push(entry);
      const fallback = [this.step(target)];
      this.falling.pop();
      return { fallback };
    }
    return undefined;
  }

  private body(entry: Entry): Body {
    const inConfig = (...keys: string[]) => this.paths(entry, ["config", ...keys]);
    const lists = entry.lists.map((list) => this.list(list));
    switch (entry.type) {
      case "action":
        return actionOf(entry.source, (param) => this.paths(entry, ["params", param]));
      case "reasoning":
        return decisionOf(entry, this.approvers, inConfig);
      case "loop":
        return this.loop(entry, lists[0] ?? []);
      case "parallel":
        return {
          parallel: { mode: configOf(entry, "parallel").mode, branches: lists.map((steps) => ({ steps })) },
        };
      case "condition": {
        const { expression, branches } = configOf(entry, "condition");
        const cases = Object.keys(branches ?? {}).map((when, i) => ({ when, steps: lists[i] ?? [] }));
        return {
          switch: {
            on: `string(${fromCel(expression, inConfig("expression"))})`,
            cases,
            default: lists[cases.length],
          },
        };
      }
      case "wait": {
        const { duration, signal } = configOf(entry, "wait");
        if (!duration === !signal)
          return { set: inConfig().refuse('Give a wait either "duration" or "signal".') };
        return { wait: signal ? { signal } : (inConfig("duration").template(duration ?? "") as string) };
      }
    }
  }

  private loop(entry: Entry, steps: Step[]): Body {
    const { mode = "for_each", over, condition, max_iter: cap } = configOf(entry, "loop");
    const here = this.paths(entry, ["config"]);
    const [unused, key] = mode === "for_each" ? [condition, "condition"] : [over, "over"];
    if (unused) here.warn("ignored", `A loop in the mode ${mode} ignores "${key}". Remove it.`);
    if (mode === "for_each") {
      const items = over
        ? fromCel(over, this.paths(entry, ["config", "over"]))
        : here.refuse('This loop needs "over", a list.');
      return { each: { in: cap ? `slice(${items}, 0, ${cap})` : items, steps } };
    }
    if (!condition && !cap) here.refuse('This loop would never end. Give it "condition" or "max_iter".');
    const test = condition
      ? fromCel(condition, this.paths(entry, ["config", "condition"], entry.lists[0]))
      : undefined;
    return {
      repeat: { [mode]: test, max: cap || LIMITS.loopItems, on_max: cap ? "continue" : undefined, steps },
    };
  }
}
