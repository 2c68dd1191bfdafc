import { type ChangeResult, changeAction, requestChange } from "../../catalog/request.js";
import type { Core } from "../../core.js";
import type { RunView } from "../../engine/types.js";
import { CountersignError } from "../../errors.js";
import { allSteps } from "../../flow/steps.js";
import type { FlowDefinition } from "../../flow/types.js";
import { isObject, type JsonObject } from "../../json.js";
import type { Actor } from "../../people/types.js";
import type { Agents } from "../types.js";
import { DRAFTED, type Drafted, modelFor, type PlanRequest, planAction } from "./action.js";
import { PLAN, readPolicy } from "./policy.js";

export interface Planner {
  /** Starts a run that writes a plan, has it approved and runs it. Throws `model_key` (409) without a model. */
  start(request: PlanRequest, actor: Actor): Promise<RunView>;
  /** The run's plan as YAML and as a diagram, once it is written. Checks no visibility. */
  shown(runId: string): Promise<{ plan: string; diagram: string } | undefined>;
  /** Adds the plan of a run that the actor may see to the catalog. Throws `plan_not_run` (409) unless it succeeded. */
  save(runId: string, options: { name?: string; overwrite?: boolean }, actor: Actor): Promise<ChangeResult>;
}

/** Registers its actions and the agents' tool, so it comes before flows and agents are loaded. */
export async function createPlanner(core: Core, { models, addTools }: Agents): Promise<Planner> {
  const { actions, engine, approvals, config } = core;
  // Like a wrong setting, a wrong policy stops start-up.
  await readPolicy(config.flowsDir);
  if (actions.get(PLAN)) {
    const message = `A tool or action is named "${PLAN}", which is the planner's name. Rename it.`;
    throw new CountersignError("conflict", "name_taken", message);
  }
  const action = planAction(core, models);
  actions.add(action);
  actions.add(changeAction(core));
  // Pattern matching calls only flows, so without a model nobody is offered this.
  addTools({ names: () => [PLAN], get: (name) => (name === PLAN ? action : undefined), holds: false });

  const planning: FlowDefinition = {
    name: PLAN,
    additional_inputs: true,
    steps: [{ id: PLAN, action: PLAN, with: "${{ inputs }}" }],
    outputs: { result: "${{ steps.plan.output.outputs }}" },
    reply: "${{ steps.plan.output.reply }}",
  };

  async function drafted(runId: string, step?: string): Promise<Drafted | undefined> {
    const event = (await engine.events(runId))
      .filter((event) => event.type === "effect_recorded")
      .findLast((event) => event.key.startsWith(`record:${DRAFTED}:`) && event.step === (step ?? event.step));
    return event?.value as Drafted | undefined;
  }

  return {
    async start(request, actor) {
      modelFor(models, await readPolicy(config.flowsDir));
      return engine.start({ flow: planning, inputs: request, actor });
    },

    async shown(runId) {
      const found = await drafted(runId);
      return found && { plan: found.plan, diagram: found.diagram };
    },

    async save(runId, { name, overwrite }, actor) {
      const run = await approvals.visibleRun(runId, actor);
      const steps = allSteps(await engine.definition(run.definition));
      const ids = steps.flatMap((step) => ("action" in step && step.action === PLAN ? step.id : []));
      const done = (await engine.steps(runId)).findLast(
        ({ id, output, error }) => ids.includes(id) && !error && isObject(output) && output.ran === true,
      );
      const flow = done && (await drafted(runId, done.path))?.flow;
      if (!flow) {
        const message = `Only a plan that has run to its end can be saved, and this run (${run.status}) has none.`;
        throw new CountersignError("conflict", "plan_not_run", message);
      }
      const source = { ...(flow as unknown as JsonObject), name: name ?? flow.name };
      return requestChange(core, { action: "define", source, overwrite }, actor);
    },
  };
}
