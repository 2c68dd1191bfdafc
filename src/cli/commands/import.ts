import { printFlow } from "../../flow/print.js";
import { readFlowFile } from "../../flow/read.js";
import type { Cli } from "../cli.js";
import { saveNewFile } from "../files.js";
import { noteWarnings } from "../flows.js";

export async function importFlow(
  cli: Cli,
  file: string,
  { approvers, output }: { approvers?: string[]; output?: string },
): Promise<void> {
  const named = approvers?.flatMap((list) => list.split(",")).flatMap((name) => name.trim() || []);
  const { flow, format, warnings } = await readFlowFile(file, { approvers: named });
  if (format === "native") cli.terminal.note(`${file} is already a Countersign flow.`);
  noteWarnings(cli, warnings);
  if (!output) return cli.terminal.write(printFlow(flow));
  await saveNewFile(output, printFlow(flow));
  cli.terminal.print(`Wrote the flow ${flow.name} to ${output}.`);
}
