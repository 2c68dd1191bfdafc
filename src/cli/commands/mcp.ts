import { once } from "node:events";
import { relayStdio } from "../../mcp/server/stdio.js";
import type { Acting, Cli } from "../cli.js";
import { path } from "../request.js";

export async function mcp(cli: Cli, server: string | undefined, options: Acting): Promise<void> {
  const { stdin: input, stdout: output } = cli.io;
  // It lives as long as its client, and an approver's tap has to reach it meanwhile.
  const api = await cli.connectAsPerson(options, { listen: true });
  const stopped = once(cli.interruption(), "abort");
  await api.drive();
  const route = server === undefined ? "/mcp" : path`/mcp/${server}`;
  await Promise.race([relayStdio((init) => api.fetch(route, init), { input, output }), stopped]);
}
