// biome-ignore-all assist/source/organizeImports: the everyday names come first
export { createCountersign } from "./library.js";
export { defineTool } from "./agent/tool.js";
export { flow } from "./flow/builder.js";
export { CountersignError } from "./errors.js";
export { ActionError } from "./engine/action.js";

export type { CallOptions, Countersign, CountersignOptions, CustomAction, ObservedEvent } from "./library.js";
export type { RunView as Run, Signal } from "./engine/types.js";
export type { Card, Decision } from "./approvals/types.js";
export type { Tool, ToolContext } from "./agent/tool.js";
export type { FlowDefinition, Step } from "./flow/types.js";
export type { FlowBuilder } from "./flow/builder.js";
export type { ActionContext } from "./engine/action.js";
