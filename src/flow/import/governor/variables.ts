import type { JsonObject } from "../../../json.js";
import { quoted } from "../../../text/near.js";
import type { Path } from "../../problems.js";
import { literal } from "../../template.js";
import { Names, type Translation } from "../translation.js";
import { member, outputOf } from "../write.js";
import { firstValues } from "./first-values.js";
import type { SourceStep } from "./source.js";

export interface Loop {
  name: string;
  /** The step that keeps this loop's item for the loops inside it, if they read it. */
  keeper?: string;
}

/** What a step can read beside the file's variables. */
export interface Surroundings {
  /** Outermost first. */
  loops: Loop[];
  /** The output of the step just before, where that is known without running. */
  previous?: string;
}

export interface TopStep {
  id: string;
  source: SourceStep;
  /** The variable that its steps keep their output in, once something reads it. */
  kept?: string;
  errorIsRead?: boolean;
}

function* assigned(steps: SourceStep[]): Generator<string> {
  for (const step of steps) {
    if (step.set) yield step.set.var;
    if (step.save_as) yield step.save_as;
    for (const inner of [step.then, step.else, step.do]) yield* assigned(inner ?? []);
  }
}

/** Finds what each path means, and notes what the steps must save for it. */
export class Variables {
  /** The flow's `vars`. */
  readonly first: Map<string, JsonObject[string]>;
  /** The variable for `last_output`, once something reads it. */
  last?: string;
  private readonly own: Set<string>;
  private readonly names: Names;
  private readonly environment = new Map<string, string>();

  constructor(
    given: JsonObject,
    steps: SourceStep[],
    private readonly top: Map<string, TopStep>,
    private readonly translation: Translation,
  ) {
    this.first = new Map(Object.entries(literal(firstValues(given, translation))));
    for (const name of assigned(steps)) if (!this.first.has(name)) this.first.set(name, null);
    this.own = new Set(this.first.keys());
    this.names = new Names([...this.own]);
  }

  /** A missing value is null, which is empty in text. */
  read(path: string, { loops, previous }: Surroundings, at: Path): string {
    const keys = path.split(".");
    const [root = "", name = ""] = keys;
    const further = (holder: string, from: number) => {
      const rest = keys.slice(from).map((key) => (/^\d{1,9}$/.test(key) ? Number(key) : key));
      return rest.length > 0 ? `default(${member(holder, ...rest)}, null)` : holder;
    };
    const ofLoop = this.loopValue(root, loops);
    if (ofLoop) return further(ofLoop, 1);
    if (root === "vars" && keys.length > 1) {
      const value = this.own.has(name) ? member("vars", name) : this.loopValue(name, loops);
      if (value) return further(value, 2);
    }
    if (root === "env" && keys.length === 2) return this.fromEnvironment(name, at);
    const ofStep = root === "steps" && this.stepValue(name, keys[2]);
    if (ofStep) return further(ofStep, 3);
    if (root === "last_output") return further(previous ?? member("vars", this.lastOutput()), 1);
    if (this.own.has(root)) return further(member("vars", root), 1);
    this.translation.warn(
      at,
      "unknown_variable",
      `Nothing sets ${quoted(path)}, so it is empty. Add it under vars, or check its spelling.`,
    );
    return "null";
  }

  private add(wanted: string): string {
    const name = this.names.take(wanted);
    this.first.set(name, null);
    return name;
  }

  private lastOutput(): string {
    this.last ??= this.add("last_output");
    return this.last;
  }

  private loopValue(name: string, loops: Loop[]): string | undefined {
    const loop = loops.findLast((one) => name === one.name || name === `${one.name}_index`);
    if (!loop) return undefined;
    const value = name === loop.name ? "item" : "index";
    if (loop === loops.at(-1)) return value;
    loop.keeper ??= this.translation.id(loop.name);
    return member(outputOf(loop.keeper), value);
  }

  private stepValue(id: string, field: string | undefined): string | undefined {
    const step = this.top.get(id);
    if (step && field === "error") {
      step.errorIsRead = true;
      return `default(${member("steps", step.id, "error", "message")}, null)`;
    }
    if (!step || field !== "output") return undefined;
    if (step.source.tool) return member(outputOf(step.id), "text");
    step.kept ??= this.add(`${step.id}_output`);
    return member("vars", step.kept);
  }

  private fromEnvironment(name: string, at: Path): string {
    const variable = this.environment.get(name) ?? this.add(`env_${name}`);
    this.environment.set(name, variable);
    const message = `Flows cannot read the environment, so env.${name} is empty. Set vars.${variable} in the imported flow, or use a secret.`;
    this.translation.warn(at, "import_differs", message);
    return member("vars", variable);
  }
}
