import { formatProblem, type Problem } from "../flow/problems.js";
import type { FlowDefinition } from "../flow/types.js";
import type { Cli } from "./cli.js";
import { path } from "./request.js";

// A flow is named on the command line by its name in the catalog, or by a file.

export const isFile = (target: string): boolean => /[./\\]/.test(target);

export function noteWarnings({ terminal }: Cli, warnings: Problem[]): void {
  for (const warning of warnings) terminal.note(formatProblem(warning));
}

/** Checks the file by itself. What it calls is checked where it runs. */
export async function flowInFile(
  cli: Cli,
  file: string,
): Promise<{ flow: FlowDefinition; text: string; warnings: Problem[] }> {
  const { accepted, draftFlowFile } = await import("../flow/read.js");
  const draft = await draftFlowFile(file);
  let checked = draft.finish();
  if (!checked.flow) {
    // It is refused anyway, so take the time to find every error.
    const { withFolder } = await import("./folder.js");
    checked = await withFolder(cli, async ({ context }) => draft.finish(context)).catch(() => checked);
  }
  return { ...accepted(checked), text: draft.text };
}

export async function definitionOf(cli: Cli, target: string): Promise<FlowDefinition> {
  if (isFile(target)) return (await flowInFile(cli, target)).flow;
  const api = await cli.connect();
  return (await api.get<{ definition: FlowDefinition }>(path`/api/flows/${target}`)).definition;
}
