import { bodiesOf, kindOf, listOf } from "../../flow/steps.js";
import type { Fields, Step } from "../../flow/types.js";
import { fieldsSchema } from "../../flow/values.js";
import type { Cli } from "../cli.js";
import { definitionOf } from "../flows.js";
import { brief } from "../show.js";
import { table } from "../terminal.js";

function fieldRows(fields: Fields = {}): string[][] {
  return Object.entries(fields).map(([name, field]) => [
    name,
    [field.enum ?? field.type ?? "any"].flat().map(brief).join("|"),
    field.default === undefined ? "" : `default ${JSON.stringify(field.default)}`,
    brief(field.description ?? ""),
  ]);
}

function subjectOf(step: Step): string {
  if ("action" in step) return step.action;
  if ("flow" in step) return step.flow;
  if ("agent" in step) return step.agent;
  return "approval" in step ? listOf(step.approval?.approvers ?? "manager").join(", ") : "";
}

function stepRows(steps: Step[] = [], indent = ""): string[][] {
  return steps.flatMap((step) => {
    const when = [
      step.needs && `needs [${step.needs.join(", ")}]`,
      step.if !== undefined && `if ${brief(step.if)}`,
    ];
    const row = [indent + step.id, kindOf(step), subjectOf(step), when.filter(Boolean).join("; ")];
    return [row, ...bodiesOf(step).flatMap((body) => stepRows(body, `${indent}  `))];
  });
}

export async function inspect(cli: Cli, target: string, { json }: { json?: boolean }): Promise<void> {
  const flow = await definitionOf(cli, target);
  const outputs: Fields = {
    ...Object.fromEntries(Object.keys(flow.outputs ?? {}).map((name) => [name, {}])),
    ...flow.returns,
  };
  if (json) {
    const schemas = {
      input_schema: fieldsSchema(flow.inputs, flow.additional_inputs),
      output_schema: fieldsSchema(outputs, true),
    };
    return cli.terminal.json({ name: flow.name, ...schemas, definition: flow });
  }
  const sections = Object.entries({
    Inputs: fieldRows(flow.inputs),
    Steps: stepRows(flow.steps),
    "On completion": stepRows(flow.on_complete),
    "On error": stepRows(flow.on_error),
    Finally: stepRows(flow.finally),
    Outputs: fieldRows(outputs),
  }).flatMap(([heading, rows]) => (rows.length > 0 ? `${heading}\n${table(rows, "  ")}` : []));
  cli.terminal.print(
    [flow.description ? `${flow.name}: ${brief(flow.description)}` : flow.name, ...sections].join("\n\n"),
  );
}
