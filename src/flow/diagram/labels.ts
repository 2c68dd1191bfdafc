import { oneLine } from "../../text/visible.js";
import { approversOf, bodiesOf, choicesOf, listOf, questionOf, taskOf } from "../steps.js";
import type { ErrorCase, Jump, Step } from "../types.js";

// What a diagram says. It never shows a step's `with`, which may hold internal addresses.

const LINE_CHARS = 56;

/** One short line, with hidden characters spelt out. */
export function line(text: string): string {
  const chars = [
    ...oneLine(text.slice(0, LINE_CHARS * 8))
      .replace(/[\s\ufffe\uffff]+/g, " ")
      .trim(),
  ];
  return chars.length > LINE_CHARS ? `${chars.slice(0, LINE_CHARS - 3).join("")}...` : chars.join("");
}

function whatItDoes(step: Step): (string | undefined)[] {
  if ("approval" in step) {
    const { approvers, quorum = 1, title } = step.approval ?? {};
    const who = approversOf(approvers, "manager").join(", ");
    return [`approval by ${quorum === 1 ? who : `${quorum} of ${who}`}`, title];
  }
  if ("ask" in step) {
    const question = questionOf(step.ask);
    const choices = choicesOf(question)?.map(({ id }) => id);
    const who = approversOf(question.who, "requester").join(", ");
    return [`ask ${who}${choices ? `: ${choices.join(" / ")}` : ""}`, question.question];
  }
  if ("task" in step) {
    const { who, instruction } = taskOf(step.task);
    return [`task for ${approversOf(who, "requester").join(", ")}`, instruction];
  }
  return [machineWork(step)];
}

function machineWork(step: Step): string {
  if ("action" in step) return step.action;
  if ("flow" in step) return `flow ${step.flow}`;
  if ("agent" in step) return `agent ${step.agent}`;
  if ("switch" in step) return step.switch.on === undefined ? "switch" : `switch on ${step.switch.on}`;
  if ("parallel" in step) return step.parallel.mode === "race" ? "race" : "parallel";
  if ("each" in step) {
    const items = step.each.in;
    return `each of ${typeof items === "string" ? items : `${items.length} items`}`;
  }
  if ("repeat" in step) {
    const { max, while: before, until } = step.repeat;
    return [`repeat, at most ${max} times`, before && `while ${before}`, until && `until ${until}`]
      .filter(Boolean)
      .join(", ");
  }
  if (!("wait" in step)) return "set";
  if (typeof step.wait === "string") return `wait ${step.wait}`;
  return "until" in step.wait ? `wait until ${step.wait.until}` : `wait for the signal ${step.wait.signal}`;
}

export function notesOf(step: Step): string[] {
  const notes = [...whatItDoes(step), step.if !== undefined && `if ${step.if}`];
  return notes.flatMap((note) => (note ? line(note) : []));
}

/** One for each of `bodiesOf(step)`. A loop's body has none. */
export function bodyLabelsOf(step: Step): string[] {
  if ("parallel" in step) return step.parallel.branches.map(({ name }, i) => line(name ?? `branch ${i + 1}`));
  if (!("switch" in step)) return [""];
  return bodiesOf(step).map((_, i) => {
    const one = step.switch.cases[i];
    return one
      ? line(one.if === undefined ? `when ${JSON.stringify(one.when)}` : `if ${one.if}`)
      : "otherwise";
  });
}

export function fallbackLabel({ code, message }: ErrorCase): string {
  return line(["on error", ...listOf(code), ...listOf(message)].join(" "));
}

/** Empty for a jump that is always taken. */
export function jumpLabel({ on = "success", if: condition, matches }: Jump): string {
  const parts = [
    on !== "success" && `on ${on}`,
    condition && `if ${condition}`,
    matches && `matches ${matches}`,
  ];
  return line(parts.filter(Boolean).join(", "));
}
