import { flag, MAP, params, TEXT } from "../../actions/params.js";
import type { Core } from "../../core.js";
import { type ActionContext, ActionError } from "../../engine/action.js";
import { checkInputs } from "../../engine/opening.js";
import { CountersignError } from "../../errors.js";
import { drawFlow } from "../../flow/diagram/index.js";
import { parseDuration } from "../../flow/duration.js";
import { printFlow } from "../../flow/print.js";
import type { FlowDefinition } from "../../flow/types.js";
import type { JsonObject } from "../../json.js";
import { LIMITS } from "../../limits.js";
import { needsKey, PATTERNS } from "../models/patterns/index.js";
import { type Model, ModelError, type Models } from "../models/types.js";
import type { CodeTool } from "../tools/action.js";
import { PLAN, type Policy, readPolicy } from "./policy.js";

export type PlanRequest = { goal: string; inputs: JsonObject; dry_run: boolean };

/** What the model wrote and who must approve it. It is recorded once, so what is shown is what runs. */
export interface Drafted extends Pick<Policy, "approvers" | "quorum" | "timeout"> {
  flow: FlowDefinition;
  /** With their defaults. */
  inputs: JsonObject;
  plan: string;
  diagram: string;
  warnings: string[];
}

export const DRAFTED = "drafted_plan";

export function modelFor(models: Models, policy: Policy): Model {
  const model = models.get(policy.model);
  if (model.name === PATTERNS)
    throw new CountersignError("conflict", "model_key", needsKey("Planning").message);
  return model;
}

async function draft(
  core: Core,
  models: Models,
  request: PlanRequest,
  context: ActionContext,
): Promise<Drafted> {
  const policy = await readPolicy(core.config.flowsDir);
  const { draftPlan } = await import("./draft.js");
  const { flow, warnings } = await draftPlan(core, {
    ...request,
    policy,
    model: modelFor(models, policy),
    signal: context.signal,
    onRound: (message) => context.progress({ message }),
  }).catch((error: unknown) => {
    throw error instanceof ModelError ? new ActionError(error.code, error.message) : error;
  });
  const { approvers, quorum, timeout } = policy;
  const diagram = String((await drawFlow(flow, { format: "ascii" })).body);
  const inputs = checkInputs(flow, request.inputs);
  return { flow, inputs, plan: printFlow(flow), diagram, warnings, approvers, quorum, timeout };
}

/** The gate is inside the action, so a command, a step, an agent and an MCP client all pass through it. */
export function planAction(core: Core, models: Models): CodeTool {
  return {
    name: PLAN,
    description:
      "Plan a goal that takes several steps and that no single other tool meets. A person approves the plan before it runs.",
    effect: "write",
    // Drafting changes nothing, and the engine starts the plan's run once.
    reads: () => true,
    // As an agent's tool it would get ten minutes, which the rounds of writing and repair can pass.
    timeout: "1h",
    input: params(
      {
        goal: {
          type: "string",
          pattern: "\\S",
          maxLength: LIMITS.messageChars,
          description: "With every particular.",
        },
      },
      {
        inputs: { ...MAP, default: {}, description: "Values that the plan takes as its inputs." },
        dry_run: { ...flag(false), description: "Only write the plan. Nobody is asked and nothing runs." },
      },
    ),
    output: {
      type: "object",
      properties: { plan: TEXT, ran: { type: "boolean" }, outputs: MAP, reply: TEXT },
    },
    async run(input, context) {
      const request = input as PlanRequest;
      const drafted = await context.record(DRAFTED, () => draft(core, models, request, context));
      const { flow, inputs, plan, diagram, warnings, approvers, quorum, timeout } = drafted;
      if (request.dry_run)
        return { plan, ran: false, outputs: {}, reply: "The plan was written and not run." };
      await context.ask({
        kind: "approval",
        title: "Plan",
        prompt: "A model wrote this plan. Approving runs exactly these steps, and their own gates still ask.",
        values: {
          goal: request.goal,
          ...(Object.keys(inputs).length > 0 && { inputs }),
          diagram,
          plan,
          ...(warnings.length > 0 && { warnings: warnings.join("\n") }),
        },
        approvers,
        quorum,
        timeoutMs: parseDuration(timeout),
      });
      const outputs = await context.call(flow, inputs);
      const ending = (await core.engine.events(context.runId))
        .filter((event) => event.type === "child_ended")
        .findLast(({ step }) => step === context.step);
      return {
        plan,
        ran: true,
        outputs,
        reply: ending?.result.reply ?? "The plan was approved and has run.",
      };
    },
  };
}
