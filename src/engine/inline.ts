import { evaluate, textOf } from "../flow/expression.js";
import { splitTemplate } from "../flow/template.js";
import type { ActionStep, AgentStep, Scope } from "../flow/types.js";
import { checkValue } from "../flow/values.js";
import { isObject, type Json, type JsonObject, toJson } from "../json.js";
import type { Tx } from "../store/types.js";
import { nearest } from "../text/near.js";
import { type Action, ActionError, type Actions, type InlineAction, type StepContext } from "./action.js";
import type { Outcome } from "./events.js";
import { completed, failed } from "./moves.js";
import { failureOf, idempotencyKeyOf } from "./scope.js";
import type { Node, RunState } from "./state.js";
import type { Run } from "./types.js";

export function isInline(action: Action): action is InlineAction {
  return action.effect === "pure" || action.effect === "store";
}

export function unknownAction(actions: Actions, name: string): ActionError {
  const near = nearest(
    name,
    actions.list().map((action) => action.name),
  );
  const fix =
    near.length > 0
      ? `Did you mean ${near.join(" or ")}?`
      : "Restore its tool or server, then retry the run.";
  return new ActionError("unknown_action", `There is no action "${name}". ${fix}`);
}

export function checkedInput(action: Action, input: Json): JsonObject {
  const what = `input for ${action.name}`;
  const checked = checkValue(action.input ?? ANY_OBJECT, input, { what, code: "invalid_input" });
  if (isObject(checked)) return checked;
  throw new ActionError("invalid_input", `The ${what} must be an object.`, { final: true });
}

const ANY_OBJECT = { type: "object" };

export function stepContext(
  run: Pick<Run, "rootId" | "origin">,
  state: RunState,
  node: Node,
  now: number,
  parts: StepContext["parts"],
): StepContext {
  const { email, manager, ...requester } = state.start.requester as unknown as StepContext["requester"];
  return {
    runId: state.id,
    rootId: run.rootId,
    flow: state.flow,
    step: node.path,
    requester: { ...requester, email: email ?? undefined, manager: manager ?? undefined },
    origin: run.origin,
    idempotencyKey: idempotencyKeyOf(state, node),
    now,
    parts,
  };
}

export function partsOf(
  action: Action,
  step: ActionStep | AgentStep,
  input: Json | undefined,
  scope: Scope,
): StepContext["parts"] {
  const parts: StepContext["parts"] = {};
  for (const name of action.verbatim ?? []) {
    const template = isObject(step.with) ? step.with[name] : undefined;
    const value = isObject(input) ? input[name] : undefined;
    if (Array.isArray(template)) {
      for (const [i, item] of template.entries())
        if (typeof item === "string") parts[`${name}.${i}`] = split(item, scope);
    } else if (typeof value === "string") {
      // A `with` that is one expression has no text of the author's in it.
      parts[name] = typeof template === "string" ? split(template, scope) : ["", value, ""];
    }
  }
  return parts;
}

function split(template: string, scope: Scope): string[] {
  const parts = [""];
  for (const part of splitTemplate(template)) {
    if (typeof part === "string") parts.push(parts.pop() + part);
    else parts.push(textOf(evaluate(part.expression, scope)), "");
  }
  return parts;
}

export async function performInline(
  action: InlineAction,
  input: Json,
  context: StepContext,
  tx: Tx,
  emit: (name: string, data: Json) => void,
): Promise<Outcome> {
  try {
    return completed(toJson(await action.run(checkedInput(action, input), { ...context, tx, emit })));
  } catch (error) {
    // The store's own trouble is not the step's: the whole transaction is undone and tried again.
    if (tx.failed(error)) throw error;
    return failed(failureOf(error));
  }
}
