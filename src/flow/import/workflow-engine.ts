import { z } from "zod";
import { isObject, type Json, type JsonObject, nestsDeeperThan } from "../../json.js";
import { humanize } from "../../text/humanize.js";
import { quoted, suggest } from "../../text/near.js";
import type { Path } from "../problems.js";
import { literal } from "../template.js";
import type { FlowDefinition, Jump, Step } from "../types.js";
import { comparison, exampleFor, OPERATORS, ORDERS } from "./python.js";
import { flowName, type Importer, type Translation, translated } from "./translation.js";
import { constant, mapOf, member, outputOf, placeholder } from "./write.js";

const word = z.string().min(1);

const Source = z.strictObject({
  name: word,
  version: z.string().regex(/^\d+\.\d+\.\d+$/, "must be three numbers, such as 1.0.0"),
  description: z.string().optional(),
  nodes: z.array(
    z.strictObject({
      id: word,
      type: z.enum(["start", "task", "approval", "decision", "end"]),
      label: z.string().optional(),
      config: z.record(z.string(), z.unknown()).optional(),
    }),
  ),
  transitions: z
    .array(
      z.strictObject({
        from_node: word,
        to_node: word,
        condition: z
          .strictObject({
            field: word.max(200),
            operator: z.enum(OPERATORS),
            value: z.custom<Json>((value) => value !== undefined, "is required. Add it"),
          })
          .nullish(),
      }),
    )
    .min(1),
});

type Source = z.infer<typeof Source>;
type Condition = NonNullable<Source["transitions"][number]["condition"]>;

interface Node {
  /** As the file has it. `id` is the step's. */
  name: string;
  id: string;
  type: Source["nodes"][number]["type"];
  label: string;
  path: Path;
  exits: { to: Node; condition?: Condition; path: Path }[];
  entries: Node[];
}

const CONTEXT = "vars.context";
/** Every pass of a cycle waits for a person, so this is far more than any run will make. */
const MOST_JUMPS = 10_000;
const USUAL_JUMPS = 50;
/** Each approval saves every amount, and a value is compared member by member, so both are bounded. */
const MOST_AMOUNTS = 20;
const DEEPEST_VALUE = 8;

/** With the start first. */
function nodesOf(source: Source, translation: Translation): Node[] {
  const nodes = new Map<string, Node>();
  const invalid = (path: Path, message: string) => translation.error(path, "invalid_value", message);
  for (const [i, { id, type, label }] of source.nodes.entries()) {
    const path = ["nodes", i];
    if (nodes.has(id))
      translation.error([...path, "id"], "duplicate_id", `Two nodes are called ${quoted(id)}. Rename one.`);
    else
      nodes.set(id, {
        name: id,
        id: translation.id(id),
        type,
        label: label || humanize(id),
        path,
        exits: [],
        entries: [],
      });
  }
  for (const [i, transition] of source.transitions.entries()) {
    const path = ["transitions", i];
    const [from, to] = (["from_node", "to_node"] as const).map((key) => {
      const id = transition[key];
      if (!nodes.has(id))
        translation.error(
          [...path, key],
          "unknown_step",
          `There is no node ${quoted(id)}. ${suggest(id, nodes.keys())}`,
        );
      return nodes.get(id);
    });
    if (from?.type === "end")
      invalid([...path, "from_node"], "Nothing can follow an end node. Remove this transition.");
    if (to?.type === "start")
      invalid([...path, "to_node"], "Nothing can lead to the start node. Lead to the node after it.");
    if (!from || !to) continue;
    from.exits.push({ to, condition: transition.condition ?? undefined, path });
    to.entries.push(from);
  }
  const all = [...nodes.values()];
  const starts = all.filter(({ type }) => type === "start");
  if (starts.length !== 1)
    invalid(["nodes"], `There must be exactly one start node, and there are ${starts.length}.`);
  if (!all.some(({ type }) => type === "end"))
    invalid(["nodes"], 'There is no end node. Add one with the type "end".');
  return [...starts, ...all.filter(({ type }) => type !== "start")];
}

/** What can be reached from `from`, itself included. */
function reach(from: Node[], next: (node: Node) => Node[]): Set<Node> {
  const found = new Set(from);
  for (const node of found) for (const other of next(node)) found.add(other);
  return found;
}

const conditionsOf = (node: Node): Condition[] => node.exits.flatMap(({ condition }) => condition ?? []);

/** What an approval's own transitions look for in its payload, as in `approved` eq true. */
function verdictOf(node: Node): JsonObject {
  const yes = /^(approv|accept)/i;
  const entries = conditionsOf(node).flatMap(({ field, operator, value }) => {
    if (operator !== "eq" && operator !== "neq") return [];
    if (typeof value === "boolean" && /approv|accept/i.test(field)) return [[field, true]];
    return typeof value === "string" && yes.test(value) ? [[field, value]] : [];
  });
  return Object.fromEntries(entries);
}

class Machine {
  /** The amounts that decide who must approve. */
  private readonly amounts: string[];
  /** Nodes that come after an approval, and from which the run can end without another. */
  private readonly sealed: Set<Node>;

  constructor(
    private readonly nodes: Node[],
    private readonly translation: Translation,
    private readonly approvers: string[] | undefined,
  ) {
    const isApproval = ({ type }: Node) => type === "approval";
    const approvals = nodes.filter(isApproval);
    const ends = nodes.filter(({ type }) => type === "end");
    const after = reach(approvals, ({ exits }) => exits.map(({ to }) => to));
    const free = reach(ends, ({ entries }) => entries.filter((node) => !isApproval(node)));
    const routing = [...reach(approvals, ({ entries }) => entries)].filter((node) => after.has(node));
    const ordered = routing.flatMap(conditionsOf).filter(({ operator }) => operator in ORDERS);
    this.amounts = [...new Set(ordered.map(({ field }) => field))];
    if (this.amounts.splice(MOST_AMOUNTS).length > 0)
      translation.refuse(
        ["transitions"],
        `More than ${MOST_AMOUNTS} amounts decide who must approve, which is the limit. Split the workflow.`,
      );
    this.sealed = new Set(this.amounts.length > 0 ? [...free].filter((node) => after.has(node)) : []);
  }

  get vars(): JsonObject {
    return { context: placeholder("inputs"), ...(this.amounts.length > 0 && { approved: {} }), end: null };
  }

  steps(): Step[] {
    const index = new Map(this.nodes.map((node, i) => [node, i]));
    const loops = this.nodes.some((node, i) => node.exits.some(({ to }) => (index.get(to) as number) <= i));
    const max = loops || this.nodes.length > USUAL_JUMPS ? MOST_JUMPS : undefined;
    return this.nodes.flatMap((node, i) => {
      const step = this.translation.step(this.work(node), node.path);
      if (node.type === "end") return step;
      const always = node.exits.findIndex(({ condition }) => !condition);
      const exits = always < 0 ? node.exits : node.exits.slice(0, always + 1);
      const jumps = exits.map(
        ({ to, condition, path }): Jump => ({ to: to.id, if: condition && this.test(condition, path), max }),
      );
      if (always >= 0 && exits[always]?.to === this.nodes[i + 1]) jumps.pop();
      if (jumps.length > 0) step.next = jumps;
      return always >= 0 ? step : [step, this.stuck(node)];
    });
  }

  private test({ field, operator, value }: Condition, path: Path): string {
    if (nestsDeeperThan(value, DEEPEST_VALUE))
      return this.translation.refuse(
        [...path, "condition", "value"],
        `This value is nested deeper than the limit of ${DEEPEST_VALUE}. Compare a simpler one.`,
      );
    const test = comparison(member(CONTEXT, field), operator, value);
    const fix = operator in ORDERS ? "a number or a text" : "a list";
    return (
      test ??
      this.translation.refuse(
        [...path, "condition", "value"],
        `"${operator}" cannot be used with this value. Give it ${fix}.`,
      )
    );
  }

  /** Where the run goes on when none of a node's transitions holds. */
  private stuck(node: Node): Step {
    const fields = [...new Set(conditionsOf(node).map(({ field }) => field))];
    const hint = fields.length > 0 ? ` They read: ${fields.join(", ")}.` : "";
    const reason = literal(`No transition from ${quoted(node.name)} holds.${hint}`);
    const id = this.translation.id(`${node.id}_stuck`);
    return this.translation.step({ id, action: "workflow.fail", with: { reason }, next: "end" }, node.path);
  }

  private work(node: Node): Step {
    const { id, type } = node;
    const label = literal(node.label);
    if (type === "start") return { id, set: label };
    if (type === "end")
      return { id, set: label, save: { end: literal(node.name), ending: label }, next: "end" };
    return type === "approval" ? this.approval(node) : this.task(node);
  }

  private approval(node: Node): Step {
    const { translation, amounts } = this;
    translation.warn(
      node.path,
      "rejection_stops",
      `A refusal at ${quoted(node.name)} stops the run. In workflow-engine it would go on.`,
    );
    const verdict = verdictOf(node);
    const unsaid = conditionsOf(node).find(({ field }) => !Object.hasOwn(verdict, field));
    if (unsaid) {
      const message = `An approval carries no payload, so ${quoted(unsaid.field)} must be in the context before ${quoted(node.name)}.`;
      translation.warn(node.path, "import_differs", message);
    }
    const seen = amounts.map((field) => {
      const value = member(CONTEXT, field);
      return `default(${value}, null) == null ? {} : ${mapOf([[field, value]])}`;
    });
    const save = {
      ...(Object.keys(verdict).length > 0 && {
        context: placeholder(`merge(${CONTEXT}, ${constant(verdict)})`),
      }),
      ...(seen.length > 0 && {
        approved: placeholder(seen.length > 1 ? `merge(${seen.join(", ")})` : seen.join()),
      }),
    };
    return {
      id: node.id,
      approval: {
        title: literal(node.label),
        approvers: this.approvers ?? "manager",
        show: { context: placeholder(CONTEXT) },
      },
      save: Object.keys(save).length > 0 ? save : undefined,
    };
  }

  private task(node: Node): Step {
    const sealed = this.sealed.has(node);
    if (sealed) {
      const message = `The result of ${quoted(node.name)} cannot change ${this.amounts.map((field) => quoted(field)).join(" or ")} once approved, since that decides who must approve.`;
      this.translation.warn(node.path, "import_differs", message);
    }
    const fields = conditionsOf(node).filter(({ field }) => !(sealed && this.amounts.includes(field)));
    const example = JSON.stringify(
      Object.fromEntries(
        fields.slice(0, 1).map(({ field, operator, value }) => [field, exampleFor(operator, value)]),
      ),
    );
    const output = outputOf(node.id);
    const parts = [CONTEXT, `type(${output}) == map ? ${output} : {}`, ...(sealed ? ["vars.approved"] : [])];
    return {
      id: node.id,
      task: {
        instruction: literal(
          fields.length > 0 ? `${node.label}\nAnswer with JSON, such as ${example}` : node.label,
        ),
        with: { context: placeholder(CONTEXT) },
        returns: fields.length > 0 ? { type: "object" } : undefined,
      },
      save: { context: placeholder(`merge(${parts.join(", ")})`) },
    };
  }
}

export const workflowEngine: Importer = {
  format: "workflow-engine",
  recognises: (data) => isObject(data) && !("steps" in data) && ("nodes" in data || "transitions" in data),
  translate: (data, { approvers }) =>
    translated(Source, data, (source, translation): FlowDefinition => {
      const machine = new Machine(nodesOf(source, translation), translation, approvers);
      return {
        name: flowName(source.name),
        description: source.description || undefined,
        additional_inputs: true,
        vars: machine.vars,
        steps: machine.steps(),
        outputs: { end: placeholder("vars.end"), context: placeholder(CONTEXT) },
        reply: `Ended at: ${placeholder("vars.ending")}`,
      };
    }),
};
