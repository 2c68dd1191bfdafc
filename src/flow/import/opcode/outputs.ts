import { bodiesOf } from "../../steps.js";
import type { Step } from "../../types.js";
import { Names, saveIn, type Translation } from "../translation.js";
import { constant, member, outputOf, placeholder } from "../write.js";
import { configOf, type Entry } from "./entries.js";

/**
 * Gives steps' outputs in OPCODE's shapes. The steps are changed only for what the file does read,
 * which keeps the rest of the translation plain.
 */
export class Outputs {
  private readonly names = new Names(["context"]);
  private readonly kept = new Map<Entry, Map<number | undefined, string>>();
  private readonly opened = new Set<Entry>();

  /** `answerKey` tells where a decision's native output has the choice. */
  constructor(
    private readonly translation: Translation,
    private readonly answerKey: (entry: Entry) => string,
  ) {}

  /** The variable that a step keeps its output in, for readers that cannot see it; in a loop, that of one pass. */
  keep(entry: Entry, pass?: number): string {
    const passes = this.kept.get(entry) ?? new Map<number | undefined, string>();
    const wanted = entry.id.replaceAll("-", "_") + (pass === undefined ? "" : `_${pass}`);
    const name = passes.get(pass) ?? this.names.take(wanted);
    this.kept.set(entry, passes.set(pass, name));
    return member("vars", name);
  }

  /** `native` is an expression for the step's native output. */
  read(entry: Entry, native: string, keys: (string | number)[]): string {
    const [key, ...rest] = keys;
    if (entry.type === "reasoning") {
      const choice = member(native, this.answerKey(entry));
      return key === "choice" ? member(choice, ...rest) : member(`{"choice": ${choice}}`, ...keys);
    }
    if (entry.lists.length > 0 && key !== "iterations" && key !== "winner") this.opened.add(entry);
    if (entry.type === "parallel" && (key === undefined || key === "mode")) {
      const { mode = "all" } = configOf(entry, "parallel");
      return member(`merge({"mode": "${mode}"}, ${native})`, ...keys);
    }
    if (entry.type !== "condition" || key === "output") return member(native, ...keys);
    this.opened.add(entry);
    const { branches, default: otherwise } = configOf(entry, "condition");
    // An empty branch has no `output` key.
    const taking = (branch: string): string =>
      entry.lists.some(({ entries }) => entries.size === 0)
        ? `merge({"branch": ${branch}}, o.output == null ? {} : {"output": o.output})`
        : `{"branch": ${branch}, "output": o.output}`;
    const taken = taking(`${constant(Object.keys(branches ?? {}))}[o.case]`);
    const other = otherwise ? taking('"default"') : '{"branch": o.output, "skipped": true}';
    return member(`cel.bind(o, ${native}, o.case == "default" ? ${other} : ${taken})`, ...keys);
  }

  /** Has the steps provide all that was read, and gives the variables that this takes. */
  finish(): string[] {
    for (const entry of this.opened) for (const step of entry.made) this.open(entry, step);
    for (const [entry, passes] of this.kept) {
      for (const step of entry.made) {
        for (const [pass, name] of passes) {
          const output = outputOf(step.id);
          saveIn(
            step,
            name,
            placeholder(
              pass === undefined ? output : `index == ${pass} ? ${output} : ${member("vars", name)}`,
            ),
          );
        }
      }
    }
    return [...this.kept.values()].flatMap((passes) => [...passes.values()]);
  }

  /** A list gives its last step's output, so where the shapes differ one more step converts it. */
  private open(entry: Entry, step: Step): void {
    const added = (suffix: string, expression: string, when?: string): Step =>
      this.translation.step(
        { id: this.translation.id(`${step.id}_${suffix}`), if: when, set: placeholder(expression) },
        entry.path,
      );
    for (const [i, body] of bodiesOf(step).entries()) {
      const [last, id] = [[...(entry.lists[i]?.entries.values() ?? [])].at(-1), body.at(-1)?.id];
      if (!last || !id) continue;
      const output = this.read(last, outputOf(id), []);
      if (output !== outputOf(id)) body.push(added("output", output, `${outputOf(id)} != null`));
    }
    if ("switch" in step) step.switch.default ??= [added("unmatched", step.switch.on ?? "null")];
  }
}
