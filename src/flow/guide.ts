import type { StepKind } from "./steps.js";

// The flow format in as few words as a model needs to write it. docs/flows.md has the whole.

const KINDS: Record<StepKind, string> = {
  action:
    '"action": name, "with": {its input}. Gives the action\'s output. An MCP tool gives {text, structured}.',
  flow: '"flow": name, "with": {its inputs}. Runs a saved flow, whose own gates ask. Gives its outputs.',
  approval:
    '"approval": {"title", "approvers": "manager" | a person\'s id | "group:<name>" | a list, "quorum", "timeout"}. A rejection ends the run.',
  ask: '"ask": {"question", and "choices": [words] or "fields": {like inputs}, "who"}. Gives {answer, by}.',
  task: '"task": {"instruction", "with": {all that the worker sees}, "returns": JSON Schema, "who"}. Gives the result.',
  set: '"set": any value. Gives that value, evaluated.',
  wait: '"wait": "30s" | {"until": ISO time} | {"signal": name}.',
  switch: '"switch": {"cases": [{"if": condition, "steps": [...]}], "default": [...]}. Gives {case, output}.',
  each: '"each": {"in": expression, "concurrency", "steps": [...]}, with item and index. Gives {iterations, results}.',
  repeat:
    '"repeat": {"while" or "until": condition, "max": number, "steps": [...]}. Gives {iterations, results}.',
  parallel: '"parallel": {"mode": "all" | "race", "branches": [{"steps": [...]}]}. Gives {branches}.',
  agent: '"agent": name, "with": {its input}. Gives the agent\'s result.',
};

const EXAMPLE_FLOW = {
  name: "greet",
  description: "Greet somebody.",
  inputs: { who: { type: "string" } },
  steps: [{ id: "words", if: 'inputs.who != ""', set: { text: "Hello, ${{ inputs.who }}" } }],
  outputs: { greeting: "${{ steps.words.output }}" },
  reply: "Greeted ${{ inputs.who }}.",
};

export function flowGuide(kinds: readonly StepKind[]): string {
  return [
    `A flow is a JSON or YAML object such as ${JSON.stringify(EXAMPLE_FLOW)}`,
    "Only name ([a-z][a-z0-9_]*) and steps are required, and unknown keys are errors.",
    "inputs maps names to JSON Schemas; each is required unless it has a default.",
    "Steps run in written order. Each has an id and exactly one of these kinds:",
    ...kinds.map((kind) => `- ${KINDS[kind]}`),
    'Any step may have "if" (a condition), "needs" (ids to wait for instead; [] starts at once), "timeout", ' +
      '"retry": {"max", "delay"}, "on_error": "continue", and "next": [{"to": id or "end", "on": "success" | ' +
      '"failure" | "timeout", "if", "matches": regular expression}].',
    "Conditions and ${{ }} are CEL over inputs, requester, steps.<id>.output and steps.<id>.status. " +
      "A string that is one ${{ }} keeps the value's type. Durations look like 500ms, 30s, 4h or 2d.",
  ].join("\n");
}
