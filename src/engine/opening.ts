import { CountersignError } from "../errors.js";
import { interpolate } from "../flow/expression.js";
import { allSteps } from "../flow/steps.js";
import type { FlowDefinition, Scope } from "../flow/types.js";
import { checkFields } from "../flow/values.js";
import type { JsonObject } from "../json.js";
import { LIMITS } from "../limits.js";
import type { Person } from "../people/types.js";
import type { Attachment, Tx } from "../store/types.js";
import type { RunStart } from "./events.js";
import { durationIn } from "./scope.js";
import type { StartRequest } from "./types.js";

export function requesterOf({ id, name, email, manager, groups }: Person): JsonObject {
  return { id, name, email: email ?? null, manager: manager ?? null, groups };
}

export function checkInputs(flow: FlowDefinition, inputs: unknown, code = "invalid_inputs"): JsonObject {
  return checkFields(flow.inputs, inputs ?? {}, {
    what: `inputs for ${flow.name}`,
    code,
    additional: flow.additional_inputs,
  });
}

/** A run's first event. Throws 422 for inputs that the flow does not take. */
export function opening(
  id: string,
  flow: FlowDefinition,
  given: unknown,
  requester: JsonObject,
  now: number,
): RunStart {
  const inputs = checkInputs(flow, given);
  if (flow.vars === undefined && flow.timeout === undefined) return { inputs, requester };
  const time = new Date(now).toISOString();
  const scope: Scope = {
    inputs,
    requested: inputs,
    requester,
    run: { id, flow: flow.name, started_at: time, now: time, data: {} },
    vars: {},
    step: () => undefined,
    stepIds: () => [],
  };
  try {
    const timeout = durationIn(flow.timeout, scope);
    const vars = flow.vars && (interpolate(flow.vars, scope) as JsonObject);
    return { inputs, requester, vars, deadline: timeout === undefined ? undefined : now + timeout };
  } catch (error) {
    if (!(error instanceof CountersignError)) throw error;
    throw new CountersignError(
      "invalid",
      error.code,
      `${flow.name} cannot start with these inputs: ${error.message}`,
    );
  }
}

export async function attachmentsOf(
  tx: Tx,
  { attachments: ids = [], actor }: Pick<StartRequest, "attachments" | "actor">,
): Promise<Attachment[] | undefined> {
  if (ids.length > LIMITS.attachmentsPerRequest) {
    throw new CountersignError(
      "too_large",
      "too_many_attachments",
      `A request takes at most ${LIMITS.attachmentsPerRequest} files.`,
    );
  }
  const attachments: Attachment[] = [];
  for (const id of new Set(ids)) {
    const file = await tx.files.get(id);
    if (file?.owner !== actor.id)
      throw new CountersignError(
        "invalid",
        "unknown_file",
        "An attached file was not found. Upload it again.",
      );
    attachments.push({ id, name: file.name, type: file.type, size: file.size });
  }
  return attachments.length > 0 ? attachments : undefined;
}

export function checkBreakpoints(
  flow: FlowDefinition,
  breakpoints: NonNullable<StartRequest["breakpoints"]>,
): void {
  const ids = allSteps(flow).map((step) => step.id);
  const unknown = breakpoints.find(({ step }) => !ids.includes(step.split(".").at(-1) as string));
  if (!unknown) return;
  const message = `${flow.name} has no step "${unknown.step}" to break at. Its steps are: ${ids.slice(0, 30).join(", ")}.`;
  throw new CountersignError("invalid", "unknown_step", message);
}
