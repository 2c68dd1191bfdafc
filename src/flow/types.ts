import type { Json, JsonObject } from "../json.js";

// A definition is the flow file's own data, checked but not rewritten. So what a run is pinned
// to, what `import` prints and what the builder makes are all the one public format.

/** CEL, bare or inside one `${{ }}`. */
export type Expression = string;
/** Any JSON; its strings may hold `${{ }}`. */
export type Template = Json;
/** `500ms`, `30s`, `4h`, `2d`, `1h30m`; or a `${{ }}` that gives one. */
export type Duration = string;
export type JsonSchema = JsonObject;
/** JSON Schema properties. Each is required unless it has a `default`. */
export type Fields = Record<string, JsonSchema>;
/** `manager`, `requester`, a person's id, `group:<name>`, or a list of them. */
export type Approvers = string | string[];

export interface FlowDefinition {
  name: string;
  description?: string;
  tags?: string[];
  inputs?: Fields;
  /** Lets through inputs that `inputs` does not declare. */
  additional_inputs?: boolean;
  phrases?: string[];
  /** First values of `vars`, which steps change with `save`. */
  vars?: Record<string, Template>;
  /** For the whole run, pauses included. */
  timeout?: Duration;
  on_timeout?: "fail" | "cancel" | "ask";
  triggers?: Trigger[];
  webhooks?: OutgoingWebhook[];
  /** A file under FILES_DIR that gets a line for each step; later model steps read it. */
  memory?: string;
  steps: Step[];
  /** Run after `steps` complete. */
  on_complete?: Step[];
  /** Run after the run fails. */
  on_error?: Step[];
  /** Run last, however the run ends. */
  finally?: Step[];
  outputs?: Record<string, Template>;
  /** Types for `outputs`. */
  returns?: Fields;
  reply?: string;
}

export type Trigger =
  | {
      cron: string;
      timezone?: string;
      missed?: "latest" | "skip";
      run_as: string;
      inputs?: JsonObject;
    }
  | { webhook: { secret: string }; run_as: string };

/** `secret` names an entry in the vault. */
export interface OutgoingWebhook {
  url: string;
  secret: string;
  events?: string[];
}

export interface StepBase {
  /** `[A-Za-z_][A-Za-z0-9_-]*`; unique in its own list and those around it. */
  id: string;
  description?: string;
  if?: Expression;
  /** Ids in the same list. */
  needs?: string[];
  retry?: Retry;
  /** For each attempt. On a ticket it is the expiry. */
  timeout?: Duration;
  on_error?: ErrorResponse | ErrorCase | ErrorCase[];
  on_crash?: "retry" | "ask";
  next?: string | Jump | Jump[];
  /** Merged into `vars` when the step completes. It sees the step's own output. */
  save?: Record<string, Template> | string;
  breakpoint?: BreakpointSide | { at?: BreakpointSide; if?: Expression };
}

export interface Retry {
  /** Extra attempts. */
  max: number;
  /** 1s by default. */
  delay?: Duration;
  /** Exponential by default. */
  backoff?: "constant" | "linear" | "exponential";
  max_delay?: Duration;
  /** Adds up to a quarter to each delay. On by default. */
  jitter?: boolean;
}

export type ErrorResponse = "stop" | "continue" | "ask";

/** The first case that matches applies. With `output` or `fallback`, `do` is `continue`. */
export interface ErrorCase {
  code?: string | string[];
  /** A regular expression. */
  message?: string;
  do?: ErrorResponse;
  output?: Template;
  fallback?: Step[];
}

/** The first jump that matches is taken. With none, the flow goes on as written. */
export interface Jump {
  /** An id in the same list, or `end`. */
  to: string;
  /** `success` by default. `failure` covers a timeout too. */
  on?: "success" | "failure" | "timeout";
  if?: Expression;
  /** A regular expression over the step's output as text. */
  matches?: string;
  /** Jumps allowed in this list of steps; 50 by default. */
  max?: number;
}

export type BreakpointSide = "before" | "after";

export interface ActionStep extends StepBase {
  action: string;
  with?: Template;
  /** Files under FILES_DIR whose text the action gets as `documents`. */
  uses?: string[];
}

export interface Approval {
  title?: string;
  /** Shown under the title. */
  description?: string;
  /** Values shown after the inputs. */
  show?: Record<string, Template>;
  approvers?: Approvers;
  quorum?: number | "all";
  editable?: string[] | Record<string, EditRule>;
  remind?: Duration;
  escalate?: { after: Duration; to: Approvers };
  timeout?: Duration;
  announce?: boolean;
  on_reject?: "stop" | "continue";
}

export type EditRule = "any" | "lower";

/** Gives `decision` (`approve`, `reject` or `expire`), `by`, `reason` and `edits`. */
export interface ApprovalStep extends StepBase {
  approval: Approval | null;
}

export interface Choice {
  id: string;
  label?: string;
}

export interface Question {
  question: string;
  show?: Record<string, Template>;
  choices?: (string | Choice)[];
  fields?: Fields;
  who?: Approvers;
  /** Choices that end the run as rejected. */
  reject?: string[];
  remind?: Duration;
  timeout?: Duration;
  /** The answer when time runs out. Without it the step fails with `timeout`. */
  default?: Template;
}

/** Gives `answer` and `by`. */
export interface AskStep extends StepBase {
  ask: string | Question;
}

export interface Task {
  instruction: string;
  /** All that the worker sees. */
  with?: Record<string, Template>;
  /** JSON Schema for the result. */
  returns?: JsonSchema;
  who?: Approvers;
  timeout?: Duration;
}

/** Gives the result itself. */
export interface TaskStep extends StepBase {
  task: string | Task;
}

export interface SetStep extends StepBase {
  set: Template;
}

/** A duration or time gives `waited` (ms); a signal gives `signal` and `payload`. */
export interface WaitStep extends StepBase {
  wait: Duration | { until: string } | { signal: string };
}

/** A case has `when`, a value to equal `on`, or `if`. Gives `case` (index, "default" or null) and `output`. */
export interface SwitchStep extends StepBase {
  switch: {
    on?: Expression;
    cases: { when?: Json; if?: Expression; steps: Step[] }[];
    default?: Step[];
  };
}

/** Gives `iterations` and `results`. */
export interface EachStep extends StepBase {
  each: { in: Expression | Json[]; concurrency?: number; steps: Step[] };
}

/** `while` is tested before a pass and `until` after it. Gives `iterations` and `results`. */
export interface RepeatStep extends StepBase {
  repeat: {
    while?: Expression;
    until?: Expression;
    max: number;
    /** What reaching `max` does while the condition still asks for more; `fail` by default. */
    on_max?: "fail" | "continue";
    steps: Step[];
  };
}

/** `all` gives `branches`, a list; `race` gives `winner` (an index) and `output`. */
export interface ParallelStep extends StepBase {
  parallel: { mode?: "all" | "race"; branches: { name?: string; steps: Step[] }[] };
}

/** Gives the child run's `outputs`. */
export interface FlowStep extends StepBase {
  flow: string;
  with?: Template;
}

/** Performed by the action `agent.run`, whose input is `{ agent, with }`. */
export interface AgentStep extends StepBase {
  agent: string;
  with?: Template;
  uses?: string[];
}

export type Step =
  | ActionStep
  | ApprovalStep
  | AskStep
  | TaskStep
  | SetStep
  | WaitStep
  | SwitchStep
  | EachStep
  | RepeatStep
  | ParallelStep
  | FlowStep
  | AgentStep;

/** What an expression can read. */
export interface Scope {
  inputs: JsonObject;
  requested: JsonObject;
  /** `id`, `name`, `email`, `manager`, `groups`. */
  requester: JsonObject;
  /** `id`, `flow`, `started_at`, `now`, `data` (from signals); in hooks also `status` and `error`. */
  run: JsonObject;
  vars: JsonObject;
  /** `{status, output, error}`. Steps are looked up one by one, so a long flow stays linear. */
  step(id: string): JsonObject | undefined;
  stepIds(): string[];
  item?: Json;
  index?: number;
  /** In `on_error` cases: `code` and `message`. */
  error?: JsonObject;
  /** Set only at the moment of an effect. */
  secrets?: Record<string, string>;
}
