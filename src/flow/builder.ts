import type { Json } from "../json.js";
import { printFlow } from "./print.js";
import { readFlow } from "./read.js";
import type { Hook } from "./steps.js";
import type {
  Approval,
  EachStep,
  EditRule,
  Expression,
  Fields,
  FlowDefinition,
  JsonSchema,
  Question,
  RepeatStep,
  Step,
  StepBase,
  Task,
  Template,
  WaitStep,
} from "./types.js";

/** The keys that any step takes. `needs` may name only the steps added so far. */
export type StepOptions<Ids extends string> = Omit<StepBase, "id" | "needs"> & { needs?: Ids[] };

type ApprovalOf<Inputs extends string> = Omit<Approval, "editable"> & {
  editable?: Inputs[] | Partial<Record<Inputs, EditRule>>;
};

/** Adds steps to the empty list that it is given. */
type Body<Inputs extends string> = (
  steps: FlowBuilder<Inputs, never, "list">,
) => FlowBuilder<Inputs, string, "list">;

type WithBody<T, Inputs extends string> = Omit<T, "steps"> & { steps: Body<Inputs> };

interface Switch<Inputs extends string> {
  on?: Expression;
  cases: { when?: Json; if?: Expression; steps: Body<Inputs> }[];
  default?: Body<Inputs>;
}

interface Parallel<Inputs extends string> {
  mode?: "all" | "race";
  branches: { name?: string; steps: Body<Inputs> }[];
}

/** The flow's own keys that have no method. */
type Settings = Omit<FlowDefinition, "name" | "inputs" | "steps" | "outputs" | "returns" | "reply" | Hook>;

function frozen<T>(value: T): T {
  if (typeof value === "object" && value !== null) Object.values(Object.freeze(value)).forEach(frozen);
  return value;
}

/** Each builder adds one change to the one before it, so a long chain copies nothing. */
interface Link {
  before?: Link;
  keys?: Partial<FlowDefinition>;
  step?: StepBase;
}

/**
 * A flow written in TypeScript, with the keys of the file format. Every call gives a new builder and
 * leaves the old one as it was. `Inputs` and `Ids` are the names declared so far.
 */
export class FlowBuilder<Inputs extends string = never, Ids extends string = never, Level = "flow"> {
  /** Only for the compiler: it keeps a flow's own methods off a nested list. */
  declare readonly level: Level;

  constructor(private readonly link: Link = {}) {}

  private add<Id extends string>(id: Id, kind: object, options: StepOptions<Ids> = {}) {
    const { description, if: condition, needs, ...rest } = options;
    const step = structuredClone({ id, description, if: condition, needs, ...kind, ...rest });
    return new FlowBuilder<Inputs, Ids | Id, Level>({ before: this.link, step });
  }

  private change<More extends string = never>(keys: Partial<FlowDefinition>) {
    return new FlowBuilder<Inputs | More, Ids, Level>({ before: this.link, keys: structuredClone(keys) });
  }

  private data(): Partial<FlowDefinition> & { steps: Step[] } {
    const links: Link[] = [];
    for (let link: Link | undefined = this.link; link; link = link.before) links.push(link);
    const flow: Partial<FlowDefinition> = {};
    for (const { keys, step } of links.reverse()) {
      const inputs = keys?.inputs && { inputs: { ...flow.inputs, ...keys.inputs } };
      Object.assign(flow, keys, inputs);
      if (!step) continue;
      flow.steps ??= [];
      flow.steps.push(step as Step);
    }
    return { ...flow, steps: flow.steps ?? [] };
  }

  private stepsOf(body: Body<Inputs>): Step[] {
    return body(new FlowBuilder()).data().steps;
  }

  private filled<T extends { steps: Body<Inputs> }>(holder: T) {
    return { ...holder, steps: this.stepsOf(holder.steps) };
  }

  /** Required unless the schema has a `default`. */
  input<Name extends string>(this: FlowBuilder<Inputs, Ids>, name: Name, schema: JsonSchema) {
    return this.change<Name>({ inputs: { [name]: schema } });
  }

  action<Id extends string>(
    id: Id,
    action: string,
    input?: Template,
    options?: StepOptions<Ids> & { uses?: string[] },
  ) {
    return this.add(id, { action, with: input }, options);
  }

  approval<Id extends string>(
    id: Id,
    approval: ApprovalOf<Inputs> = {},
    options?: Omit<StepOptions<Ids>, "retry" | "on_error">,
  ) {
    return this.add(id, { approval }, options);
  }

  ask<Id extends string>(id: Id, ask: string | Question, options?: StepOptions<Ids>) {
    return this.add(id, { ask }, options);
  }

  task<Id extends string>(id: Id, task: string | Task, options?: StepOptions<Ids>) {
    return this.add(id, { task }, options);
  }

  set<Id extends string>(id: Id, set: Template, options?: StepOptions<Ids>) {
    return this.add(id, { set }, options);
  }

  wait<Id extends string>(id: Id, wait: WaitStep["wait"], options?: StepOptions<Ids>) {
    return this.add(id, { wait }, options);
  }

  switch<Id extends string>(id: Id, choice: Switch<Inputs>, options?: StepOptions<Ids>) {
    const cases = choice.cases.map((written) => this.filled(written));
    return this.add(
      id,
      { switch: { ...choice, cases, default: choice.default && this.stepsOf(choice.default) } },
      options,
    );
  }

  each<Id extends string>(id: Id, each: WithBody<EachStep["each"], Inputs>, options?: StepOptions<Ids>) {
    return this.add(id, { each: this.filled(each) }, options);
  }

  repeat<Id extends string>(
    id: Id,
    repeat: WithBody<RepeatStep["repeat"], Inputs>,
    options?: StepOptions<Ids>,
  ) {
    return this.add(id, { repeat: this.filled(repeat) }, options);
  }

  parallel<Id extends string>(id: Id, parallel: Parallel<Inputs>, options?: StepOptions<Ids>) {
    const branches = parallel.branches.map((branch) => this.filled(branch));
    return this.add(id, { parallel: { ...parallel, branches } }, options);
  }

  flow<Id extends string>(id: Id, flow: string, inputs?: Template, options?: StepOptions<Ids>) {
    return this.add(id, { flow, with: inputs }, options);
  }

  agent<Id extends string>(
    id: Id,
    agent: string,
    input?: Template,
    options?: StepOptions<Ids> & { uses?: string[] },
  ) {
    return this.add(id, { agent, with: input }, options);
  }

  onComplete(this: FlowBuilder<Inputs, Ids>, body: Body<Inputs>) {
    return this.change({ on_complete: this.stepsOf(body) });
  }

  onError(this: FlowBuilder<Inputs, Ids>, body: Body<Inputs>) {
    return this.change({ on_error: this.stepsOf(body) });
  }

  finally(this: FlowBuilder<Inputs, Ids>, body: Body<Inputs>) {
    return this.change({ finally: this.stepsOf(body) });
  }

  outputs(this: FlowBuilder<Inputs, Ids>, outputs: Record<string, Template>, returns?: Fields) {
    return this.change({ outputs, returns });
  }

  reply(this: FlowBuilder<Inputs, Ids>, reply: string) {
    return this.change({ reply });
  }

  /** The definition that the same flow in YAML gives, frozen. Throws `invalid_flow` with every error. */
  build(this: FlowBuilder<Inputs, Ids>): FlowDefinition {
    return frozen(readFlow(this.data()).flow);
  }

  toYaml(this: FlowBuilder<Inputs, Ids>): string {
    return printFlow(this.build());
  }
}

/** Starts a flow: `flow("expense").input(…).approval(…).action(…).build()`. */
export function flow(name: string, settings: Settings = {}): FlowBuilder {
  return new FlowBuilder({ keys: structuredClone({ name, ...settings }) });
}
