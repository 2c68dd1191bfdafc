import type { Cli } from "../cli.js";
import { EXIT } from "../exit.js";
import { saveNewFile } from "../files.js";

export async function verify(cli: Cli, { head, json }: { head?: string; json?: boolean }): Promise<number> {
  const api = await cli.connect();
  const found = await api.get<{ ok: boolean; entries: number; head: string; problem: string | null }>(
    "/api/audit/verify",
    { head },
  );
  if (json) cli.terminal.json(found);
  else if (!found.ok) cli.terminal.print(`The audit log is broken. ${found.problem}`);
  else
    cli.terminal.print(
      `The audit log is intact${head ? " and holds that head" : ""}.\nEntries: ${found.entries}\nHead: ${found.head}`,
    );
  return found.ok ? EXIT.done : EXIT.failed;
}

export async function head(cli: Cli): Promise<void> {
  const { head } = await (await cli.connect()).get<{ head: { hash: string } }>("/api/audit", { limit: 1 });
  cli.terminal.print(head.hash);
}

export async function exportLog(cli: Cli, options: { format?: string; output?: string }): Promise<void> {
  const { output, format = /\.csv$/i.test(output ?? "") ? "csv" : "jsonl" } = options;
  const lines = await (await cli.connect()).download(`/api/audit.${format}`);
  if (!output) for await (const text of lines.setEncoding("utf8")) await cli.terminal.write(text);
  else await saveNewFile(output, lines).finally(() => lines.destroy());
}
