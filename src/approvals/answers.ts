import { checkInputs } from "../engine/opening.js";
import type { RunState } from "../engine/state.js";
import { checkValue } from "../flow/values.js";
import { canonical, type Json, type JsonObject } from "../json.js";
import { refuse } from "./refusals.js";
import type { Decision, Ticket } from "./types.js";

// What a ticket accepts. Each check throws 422 before anything has changed.

const ANSWERED = ["question", "task", "recovery"];

export function takesAnswer(ticket: Ticket): boolean {
  return ANSWERED.includes(ticket.kind);
}

/** Reads a decision in the ticket's own terms, where another word plainly means the same. */
export function normalized(ticket: Ticket, given: Decision): Decision {
  const { decision } = given;
  if (given.stop && ticket.kind !== "task")
    refuse("invalid", "invalid_decision", "Only a task's worker can end or halt a run.");
  if (
    given.edits &&
    Object.keys(given.edits).length > 0 &&
    (decision === "reject" || decision === "answer")
  ) {
    refuse("invalid", "invalid_decision", `Edits go with "approve" or "edit", not with "${decision}".`);
  }
  if (!takesAnswer(ticket)) {
    if (decision !== "answer") return given;
    if (ticket.kind === "confirmation" && given.answer !== undefined)
      return { ...given, decision: "approve" };
    return refuse("invalid", "invalid_decision", 'This ticket takes "approve" or "reject", not an answer.');
  }
  if (decision === "answer") return given;
  const choice = decision === "reject" && ticket.kind === "recovery" ? "abort" : decision;
  if (ticket.choices?.some(({ id }) => id === choice))
    return { ...given, decision: "answer", answer: choice };
  const choices = ticket.choices ? `: one of ${ticket.choices.map(({ id }) => id).join(", ")}` : "";
  return refuse("invalid", "invalid_decision", `This ticket takes an answer${choices}.`);
}

export function checkedAnswer(ticket: Ticket, given: Json | undefined): Json | undefined {
  const answer = given === undefined ? ticket.payload : given;
  if (ticket.choices) {
    const typed = typeof answer === "object" ? undefined : String(answer).trim().toLowerCase();
    const choice =
      ticket.choices.find(({ id }) => id === answer) ??
      ticket.choices.find(({ id, label }) => id.toLowerCase() === typed || label?.toLowerCase() === typed);
    const problem = `must be one of ${ticket.choices.map(({ id }) => id).join(", ")}`;
    return choice?.id ?? refuse("invalid", "invalid_answer", `The answer ${problem}.`, { answer: problem });
  }
  if (ticket.schema)
    return checkValue(ticket.schema, answer ?? null, { what: "answer", code: "invalid_answer" });
  if (ticket.kind !== "question") return answer;
  if (answer === undefined || answer === null || String(answer).trim() === "") {
    refuse("invalid", "invalid_answer", "The answer is empty. Write something.", { answer: "is required" });
  }
  return answer;
}

/** The edits that change something. */
export function checkedEdits(ticket: Ticket, state: RunState, given: JsonObject): JsonObject {
  const current = (name: string): Json | undefined =>
    Object.hasOwn(state.inputs, name) ? state.inputs[name] : undefined;
  const changed = Object.entries(given).filter(
    ([name, value]) => current(name) === undefined || canonical(value) !== canonical(current(name)),
  );
  const rules = new Map(Object.entries(ticket.editable ?? {}));
  for (const [name, value] of changed) {
    const may = rules.size > 0 ? `Only ${[...rules.keys()].join(", ")} can.` : "Nothing on this ticket can.";
    if (!rules.has(name))
      refuse("invalid", "invalid_edit", `"${name}" cannot be edited. ${may}`, { [name]: "cannot be edited" });
    const now = current(name);
    if (
      rules.get(name) === "lower" &&
      !(typeof value === "number" && typeof now === "number" && value < now)
    ) {
      const problem = `can only be lowered: give a number below ${now}`;
      refuse("invalid", "invalid_edit", `"${name}" ${problem}.`, { [name]: problem });
    }
  }
  if (changed.length === 0) return {};
  const inputs = checkInputs(state.flow, { ...state.inputs, ...Object.fromEntries(changed) }, "invalid_edit");
  return Object.fromEntries(changed.map(([name]) => [name, inputs[name] as Json]));
}
