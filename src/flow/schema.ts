import { z } from "zod";
import type { JsonObject } from "../json.js";
import { LIMITS } from "../limits.js";
import { STEP_KINDS } from "./steps.js";

// The shape of a flow file. The descriptions are what an editor, or a model writing a flow, is shown.

const NAME = /^[a-z][a-z0-9_]{0,63}$/;

const text = z.string();
const word = z.string().min(1);
const words = z.array(word);
const template = z.unknown();
const templates = z.record(text, template);
const jsonSchema = z.record(text, z.unknown(), "must be a JSON Schema, such as { type: string }");
const fields = z.record(text, jsonSchema);
const count = (least: number, most: number) => z.int().min(least).max(most);
const oneOrMany = <T extends z.ZodType>(item: T) => z.union([item, z.array(item)]);

export const expression = z
  .union([text, z.boolean()], "must be an expression, such as inputs.amount >= 100")
  .meta({ id: "expression", description: "CEL, bare or inside one ${{ }}." });
export const duration = z
  .string("must be a duration with its unit, such as 30s, 4h or 2d")
  .meta({ id: "duration", description: "500ms, 30s, 15m, 4h, 2d or 1h30m; or a ${{ }} that gives one." });
const approvers = z
  .union([word, words.min(1)])
  .meta({ id: "people", description: "manager, requester, a person's id, group:<name>, or a list of them." });

const steps: z.ZodArray<z.ZodType> = z.array(z.lazy(() => step));

const errorResponse = z.enum(["stop", "continue", "ask"]);
const errorCase = z
  .strictObject({
    code: oneOrMany(word).optional().describe("The error codes that this case is for."),
    message: text.optional().describe("A regular expression over the error's message."),
    do: errorResponse.optional(),
    output: template.optional().describe("Stands in for the step's output."),
    fallback: steps.optional().describe("Steps to run instead."),
  })
  .meta({ id: "error_case" });

const jump = z
  .strictObject({
    to: word.describe("An id in the same list, or end."),
    on: z.enum(["success", "failure", "timeout"]).optional(),
    if: expression.optional(),
    matches: text.optional().describe("A regular expression over the step's output as text."),
    max: count(1, LIMITS.loopItems).optional().describe("Jumps allowed in this list; 50 by default."),
  })
  .meta({ id: "jump" });

const retry = z.strictObject({
  max: count(0, 1_000).describe("Extra attempts."),
  delay: duration.optional(),
  backoff: z.enum(["constant", "linear", "exponential"]).optional(),
  max_delay: duration.optional(),
  jitter: z.boolean().optional(),
});

const side = z.enum(["before", "after"]);

const WHOLE_OR_ALL = "must be all, or a whole number without quotes";

export const approval = z.strictObject({
  title: text.optional(),
  description: text.optional(),
  show: templates.optional().describe("Values shown after the inputs."),
  approvers: approvers.optional(),
  quorum: z
    .union([z.int().min(1), z.literal("all", WHOLE_OR_ALL)], WHOLE_OR_ALL)
    .optional()
    .describe("How many different people must approve; 1 by default."),
  editable: z
    .union([words, z.record(text, z.enum(["any", "lower"]))])
    .optional()
    .describe(
      "Inputs that an approver may change: [field] for any value, { field: lower } for a smaller number.",
    ),
  remind: duration.optional(),
  escalate: z.strictObject({ after: duration, to: approvers }).optional(),
  timeout: duration.optional(),
  announce: z.boolean().optional().describe("Also posts the card in the approvals chat."),
  on_reject: z.enum(["stop", "continue"]).optional(),
});

const question = z.strictObject({
  question: word,
  show: templates.optional(),
  choices: z
    .array(z.union([word, z.strictObject({ id: word, label: text.optional() })]))
    .min(1)
    .optional(),
  fields: fields.optional().describe("A form, as JSON Schema properties."),
  who: approvers.optional(),
  reject: words.optional().describe("Choices that end the run as rejected."),
  remind: duration.optional(),
  timeout: duration.optional(),
  default: template.optional().describe("The answer when time runs out."),
});

const task = z.strictObject({
  instruction: word,
  with: templates.optional().describe("All that the worker sees."),
  returns: jsonSchema.optional().describe("JSON Schema for the result."),
  who: approvers.optional(),
  timeout: duration.optional(),
});

const kinds = {
  action: word.describe("A built-in action, a tool from tools/, or an MCP tool. Its input goes in `with`."),
  approval: approval
    .nullable()
    .describe("A gate that only a person's decision passes. Gives decision, by, reason, edits."),
  ask: z.union([word, question]).describe("A question: free text, choices or a form. Gives answer and by."),
  task: z.union([word, task]).describe("Work done outside, by a person or an MCP client. Gives its result."),
  set: template.describe("Gives this value, evaluated."),
  wait: z
    .union([duration, z.strictObject({ until: word.optional(), signal: word.optional() })])
    .describe("A duration, a time, { until: time } or { signal: name }."),
  switch: z
    .strictObject({
      on: expression.optional(),
      cases: z.array(z.strictObject({ when: template.optional(), if: expression.optional(), steps })),
      default: steps.optional(),
    })
    .describe("Runs the first case whose `when` equals `on`, or whose `if` holds. Gives case and output."),
  each: z
    .strictObject({
      in: z.union([word, z.array(template)]),
      concurrency: count(1, LIMITS.loopConcurrency).optional(),
      steps,
    })
    .describe("Runs steps for each item of a list, with `item` and `index`. Gives iterations and results."),
  repeat: z
    .strictObject({
      while: expression.optional(),
      until: expression.optional(),
      max: count(1, LIMITS.loopItems),
      on_max: z.enum(["fail", "continue"]).optional(),
      steps,
    })
    .describe(
      "A bounded loop. `while` is tested before a pass and `until` after. Gives iterations and results.",
    ),
  parallel: z
    .strictObject({
      mode: z.enum(["all", "race"]).optional(),
      branches: z.array(z.strictObject({ name: word.optional(), steps })).min(1),
    })
    .describe("Branches side by side. `all` gives branches; `race` gives winner and output."),
  flow: word.describe("Runs another flow with the inputs in `with`. Gives its outputs."),
  agent: word.describe("Has an agent work on `with`."),
};

const step: z.ZodType = z
  .strictObject({
    id: text.regex(
      /^[A-Za-z_][\w-]{0,127}$/,
      "must start with a letter or _, and have up to 128 letters, digits, _ or -",
    ),
    description: text.optional(),
    if: expression.optional(),
    needs: words.optional().describe("Waits only for these steps, instead of all those written before."),
    ...z.object(kinds).partial().shape,
    with: template.optional().describe("The input of an action, a flow or an agent."),
    uses: words.optional().describe("Files under FILES_DIR whose text an action or agent gets."),
    retry: retry.optional(),
    timeout: duration.optional(),
    on_error: z.union([errorResponse, errorCase, z.array(errorCase)]).optional(),
    on_crash: z.enum(["retry", "ask"]).optional(),
    next: z
      .union([word, jump, z.array(jump)])
      .optional()
      .describe("A bounded jump; the first that matches is taken."),
    save: z.union([templates, word]).optional().describe("Merged into `vars` when the step completes."),
    breakpoint: z
      .union([side, z.strictObject({ at: side.optional(), if: expression.optional() })])
      .optional(),
  })
  .meta({ id: "step", oneOf: STEP_KINDS.map((kind) => ({ required: [kind] })) });

const trigger = z.strictObject({
  cron: word.optional(),
  timezone: word.optional(),
  missed: z.enum(["latest", "skip"]).optional(),
  inputs: templates.optional(),
  webhook: z.strictObject({ secret: word.describe("The name of an entry in the vault.") }).optional(),
  run_as: word.describe("The requester of the runs that it starts."),
});

const outgoingWebhook = z.strictObject({
  url: z.url({ protocol: /^https?$/, error: "must be an http or https address" }),
  secret: word.describe("The name of an entry in the vault."),
  events: words.optional(),
});

export const flowSchema = z
  .strictObject({
    $schema: text.optional(),
    name: text
      .regex(NAME, "must start with a lower-case letter, and have up to 64 lower-case letters, digits or _")
      .describe("Also the flow's name as the agent's tool."),
    description: text.optional().describe("Tells people and the model what the flow is for."),
    tags: words.optional(),
    inputs: fields.optional().describe("JSON Schema properties. Each is required unless it has a default."),
    additional_inputs: z.boolean().optional().describe("Lets through inputs that are not declared."),
    phrases: words.optional().describe("Patterns such as 'reimburse {amount}', used when there is no model."),
    vars: templates.optional().describe("First values of `vars`, which steps change with `save`."),
    timeout: duration.optional(),
    on_timeout: z.enum(["fail", "cancel", "ask"]).optional(),
    triggers: z.array(trigger).optional(),
    webhooks: z.array(outgoingWebhook).optional(),
    memory: word.optional().describe("A file under FILES_DIR that gets a line for each step."),
    steps: steps.describe("Each waits for all the steps written before it, unless it has `needs`."),
    on_complete: steps.optional().describe("Run after `steps` complete."),
    on_error: steps.optional().describe("Run after the run fails."),
    finally: steps.optional().describe("Run last, however the run ends."),
    outputs: templates.optional(),
    returns: fields.optional().describe("Types for `outputs`, as JSON Schema properties."),
    reply: text.optional().describe("What the requester is told when the run completes."),
  })
  .meta({ title: "Countersign flow" });

/** The format as JSON Schema, for editors and models. flow.schema.json holds a copy. */
export function flowJsonSchema(): JsonObject {
  return z.toJSONSchema(flowSchema, { target: "draft-7", io: "input" }) as JsonObject;
}
