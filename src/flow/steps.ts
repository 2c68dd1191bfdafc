import type {
  Approval,
  Approvers,
  Choice,
  EditRule,
  ErrorCase,
  FlowDefinition,
  Jump,
  Question,
  Step,
  Task,
} from "./types.js";

// The format's short forms, each read in one place.

export const STEP_KINDS = [
  "action",
  "approval",
  "ask",
  "task",
  "set",
  "wait",
  "switch",
  "each",
  "repeat",
  "parallel",
  "flow",
  "agent",
] as const;

export type StepKind = (typeof STEP_KINDS)[number];

/** The flow's lists of steps that run after `steps`. */
export const HOOKS = ["on_complete", "on_error", "finally"] as const;

export type Hook = (typeof HOOKS)[number];

export function kindOf(step: Step): StepKind {
  return STEP_KINDS.find((kind) => kind in step) as StepKind;
}

export function listOf<T>(value: T | T[] | undefined): T[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value : [value];
}

export function approversOf(value: Approvers | undefined, otherwise: string): string[] {
  return listOf(value ?? otherwise);
}

export function editRulesOf(approval: Approval | null): Record<string, EditRule> {
  const editable = approval?.editable ?? {};
  return Array.isArray(editable) ? Object.fromEntries(editable.map((f) => [f, "any"])) : editable;
}

export function questionOf(ask: string | Question): Question {
  return typeof ask === "string" ? { question: ask } : ask;
}

export function choicesOf(question: Question): Choice[] | undefined {
  return question.choices?.map((choice) => (typeof choice === "string" ? { id: choice } : choice));
}

export function taskOf(task: string | Task): Task {
  return typeof task === "string" ? { instruction: task } : task;
}

export function jumpsOf(step: Step): Jump[] {
  return typeof step.next === "string" ? [{ to: step.next }] : listOf(step.next);
}

export function errorCasesOf(step: Step): ErrorCase[] {
  return typeof step.on_error === "string" ? [{ do: step.on_error }] : listOf(step.on_error);
}

/** The lists of steps that make up a container, in order. Fallbacks are not among them. */
export function bodiesOf(step: Step): Step[][] {
  if ("switch" in step) {
    const { cases, default: otherwise } = step.switch;
    return [...cases.map((c) => c.steps), ...(otherwise ? [otherwise] : [])];
  }
  if ("each" in step) return [step.each.steps];
  if ("repeat" in step) return [step.repeat.steps];
  if ("parallel" in step) return step.parallel.branches.map((branch) => branch.steps);
  return [];
}

/** Every step at any depth, fallbacks included, in written order. */
export function* walkSteps(steps: Step[]): Generator<Step> {
  for (const step of steps) {
    yield step;
    for (const body of bodiesOf(step)) yield* walkSteps(body);
    for (const errorCase of errorCasesOf(step)) yield* walkSteps(errorCase.fallback ?? []);
  }
}

export function allSteps(flow: FlowDefinition): Step[] {
  const lists = [flow.steps, ...HOOKS.map((hook) => flow[hook])];
  return lists.flatMap((steps) => [...walkSteps(steps ?? [])]);
}
