import { z } from "zod";
import { type ChangeResult, requestChange } from "../../catalog/request.js";
import { CountersignError } from "../../errors.js";
import { DIAGRAM_FORMATS } from "../../flow/diagram/index.js";
import { flowGuide } from "../../flow/guide.js";
import { flowJsonSchema } from "../../flow/schema.js";
import { STEP_KINDS } from "../../flow/steps.js";
import { draw } from "../../http/routes/diagrams.js";
import { changeToWire, WireChange } from "../../http/routes/plans.js";
import { AnyObject, Name, NEXT, PAGING } from "../../http/wire.js";
import { quoted, suggest } from "../../text/near.js";
import { pageOf } from "./query.js";
import { type Call, invalid, READS, takeOnly, tool } from "./tool.js";

const text = z.string();

const Define = z.strictObject({
  action: z.enum(["create", "update", "rollback", "delete", "restore"]).default("create"),
  source: text.optional().describe("The flow as YAML or JSON text"),
  definition: AnyObject.optional().describe("The flow as data"),
  from_run: Name.optional().describe("A run of plan that has succeeded"),
  name: Name.optional().describe(
    "For rollback, delete and restore; also for from_run, or a source with no name",
  ),
  version: z.int().min(1).max(1e9).optional().describe("The version to roll back to"),
  overwrite: z.boolean().optional().describe("With create: add a version if the name is taken"),
});

function change({ core, actor }: Call, { action, ...given }: z.infer<typeof Define>): Promise<ChangeResult> {
  const { source, definition, from_run, name, version } = given;
  if (action !== "create" && action !== "update") {
    takeOnly(given, action === "rollback" ? ["name", "version"] : ["name"], action);
    if (!name) invalid(`${action} needs name.`);
    if (action !== "rollback") return requestChange(core, { action, name }, actor);
    return requestChange(
      core,
      { action, name, version: version ?? invalid("rollback needs version.") },
      actor,
    );
  }
  takeOnly(given, ["source", "definition", "from_run", "name", "overwrite"], action);
  if ([source, definition, from_run].filter((one) => one !== undefined).length !== 1)
    invalid(
      `${action} needs exactly one of source, definition and from_run. The tool schema describes the format.`,
    );
  const options = { name, overwrite: action === "update" || given.overwrite };
  if (from_run) return core.planner.save(from_run, options, actor);
  return requestChange(core, { action: "define", source: source ?? definition ?? "", ...options }, actor);
}

export const define = tool({
  name: "define",
  description:
    "Create, update, roll back, delete or restore a saved flow. Call schema first for the format. Every version " +
    "is kept. Unless your person is an admin, the reply is pending: an admin gets the diff and must approve it, " +
    "and status follows that run_id. A flow that a file defines cannot be changed here.",
  annotations: { title: "Define a flow", readOnlyHint: false, destructiveHint: true, openWorldHint: false },
  input: Define,
  output: WireChange,
  async run(input, call) {
    await call.countRequest();
    return changeToWire(await change(call, input));
  },
});

export const diagram = tool({
  name: "diagram",
  description: "Draw a saved flow, or a run with each step's status.",
  annotations: { title: "Draw a flow or a run", ...READS },
  input: z.strictObject({
    flow: Name.optional(),
    run_id: Name.optional(),
    format: z.enum(DIAGRAM_FORMATS).default("ascii"),
  }),
  output: z.object({
    format: z.enum(DIAGRAM_FORMATS),
    diagram: text.describe("For png, only a note: the image is in the content"),
  }),
  async run({ flow, run_id, format }, { core, actor, compact }) {
    if (Boolean(flow) === Boolean(run_id)) invalid("Give either flow or run_id.");
    const [of, name] = [flow ? "flow" : "run", flow ?? run_id ?? ""] as const;
    const { type, body } = await draw(core, actor, of, name, { format });
    if (typeof body === "string")
      return { format, diagram: compact.text(body, [`${of}-diagrams`, name, format]) };
    compact.beside.push({ type: "image", mimeType: type, data: body.toString("base64") });
    return { format, diagram: "The picture is attached." };
  },
  text: (output) => output.diagram,
});

export const schema = tool({
  name: "schema",
  description:
    "Describe the flow format and the actions that a step can run, with their inputs: all that is needed to " +
    "write a flow for define. With action or search, or on a later page, it gives actions alone.",
  annotations: { title: "Describe the flow format", ...READS },
  input: z.strictObject({
    action: Name.optional().describe("One action's name"),
    search: Name.optional().describe("Text in an action's name or description"),
    ...PAGING,
  }),
  output: z.object({
    guide: text.optional(),
    flow_schema: AnyObject.optional().describe("JSON Schema for a flow"),
    actions: z.array(
      z.object({
        name: text,
        description: text,
        effect: text,
        input: AnyObject.optional(),
        output: AnyObject.optional(),
      }),
    ),
    next: NEXT,
  }),
  async run({ action, search, ...paging }, { core }) {
    const all = core.actions.list();
    const found = all.filter(
      ({ name, description }) =>
        name === (action ?? name) &&
        `${name} ${description}`.toLowerCase().includes(search?.toLowerCase() ?? ""),
    );
    if (action && !all.some(({ name }) => name === action)) {
      const fix = suggest(
        action,
        all.map(({ name }) => name),
      );
      throw new CountersignError(
        "not_found",
        "unknown_action",
        `There is no action ${quoted(action)}. ${fix}`,
      );
    }
    const { items, next } = pageOf(found, paging);
    const actions = items.map(({ name, description, effect, input, output }) => ({
      name,
      description,
      effect,
      input,
      output,
    }));
    if (action || search || paging.after) return { actions, next };
    return { guide: flowGuide(STEP_KINDS), flow_schema: flowJsonSchema(), actions, next };
  },
});
