import { formatTime } from "../../approvals/format.js";
import type { WireFlow } from "../../http/routes/flows.js";
import type { Acting, Cli } from "../cli.js";
import { path } from "../request.js";

interface Version {
  version: number;
  created_at: number;
  by: string | null;
  origin: string;
  from: number | null;
  current: boolean;
}

export async function list(cli: Cli, name: string, options: Acting & { json?: boolean }): Promise<void> {
  const api = await cli.connect(options);
  const reply = await api.get<{ versions: Version[] }>(path`/api/flows/${name}/versions`);
  if (options.json) return cli.terminal.json(reply);
  const rows = reply.versions.map(({ version, created_at, by, origin, from, current }) => [
    `${version}${current ? " (current)" : ""}`,
    formatTime(created_at, api.me.time_zone),
    from ? `${origin} to ${from}` : origin,
    by ?? "",
  ]);
  cli.terminal.list(["VERSION", "ADDED", "FROM", "BY"], rows, "No versions.");
}

export async function show(
  cli: Cli,
  name: string,
  version: number | undefined,
  options: Acting,
): Promise<void> {
  const api = await cli.connect(options);
  const route =
    version === undefined ? path`/api/flows/${name}` : path`/api/flows/${name}/versions/${version}`;
  await cli.terminal.write((await api.get<{ source: string }>(route)).source);
}

export async function diff(
  cli: Cli,
  name: string,
  from: number | undefined,
  to: number | undefined,
  options: Acting,
): Promise<void> {
  const api = await cli.connect(options);
  const { diff } = await api.get<{ diff: string }>(path`/api/flows/${name}/diff`, { from, to });
  if (diff) await cli.terminal.write(diff);
  else cli.terminal.note("The two versions are the same.");
}

export async function rollback(cli: Cli, name: string, version: number, options: Acting): Promise<void> {
  const flow = await (await cli.connect(options)).post<WireFlow>(path`/api/flows/${name}/rollback`, {
    version,
  });
  const until = flow.in_file ? " It stands until the flow's file next changes." : "";
  cli.terminal.print(`Version ${version} of ${name} is current again, as version ${flow.version}.${until}`);
}

export async function remove(cli: Cli, name: string, options: Acting): Promise<void> {
  await (await cli.connect(options)).change("DELETE", path`/api/flows/${name}`);
  cli.terminal.print(
    `Deleted ${name}. Its waiting runs go on. To undo: countersign versions restore ${name}`,
  );
}

export async function restore(cli: Cli, name: string, options: Acting): Promise<void> {
  const flow = await (await cli.connect(options)).post<WireFlow>(path`/api/flows/${name}/restore`);
  cli.terminal.print(`Restored ${name}, at version ${flow.version}.`);
}
