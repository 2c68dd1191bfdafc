import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Finding } from "../../channels/types.js";
import { messageOf } from "../../errors.js";
import { counted } from "../../text/humanize.js";
import { quoted, suggest } from "../../text/near.js";
import { unknownInRule } from "./rule.js";
import type { Upstream } from "./upstream.js";

/** The tools that a server's entry names and that it does not have, as of its last list. */
export function unknownTools(server: Upstream): { text: string; fix: string }[] {
  const { name, settings, tools } = server;
  if (!tools) return [];
  const reads = Array.isArray(settings.readOnly) ? settings.readOnly.filter((tool) => !tools.has(tool)) : [];
  return [...new Set([...unknownInRule(server), ...reads])].map((tool) => ({
    text: `mcp.yaml names the tool ${quoted(tool)}, which "${name}" does not have.`,
    fix: suggest(tool, tools.keys()),
  }));
}

/** People write a path as it looks from the project's folder, but the server starts in another. */
function misplacedPaths({ settings: { address } }: Upstream): string | undefined {
  if (!address || !("command" in address)) return undefined;
  const lost = [address.command, ...address.args].filter(
    (word) => existsSync(word) && !existsSync(resolve(address.cwd, word)),
  );
  if (lost.length === 0) return undefined;
  return `It starts in ${address.cwd}, which has no ${lost.join(" or ")}. Write whole paths, or set cwd: ${process.cwd()}`;
}

/** What `doctor` says about one server. */
export async function checkServer(server: Upstream): Promise<Finding[]> {
  const { name, approval } = server.settings;
  let tools: string[];
  try {
    tools = (await server.freshTools()).map((tool) => tool.name);
  } catch (error) {
    return [{ level: "problem", text: messageOf(error), fix: misplacedPaths(server) }];
  }
  const count = counted(tools.length, "tool");
  const findings: Finding[] = [{ level: "ok", text: `The MCP server "${name}" answers, with ${count}.` }];
  for (const { text, fix } of unknownTools(server)) findings.push({ level: "warning", text, fix });
  const writing = tools.filter((tool) => !server.reads(tool));
  if (!approval && writing.length > 0) {
    findings.push({
      level: "warning",
      text: `Everyone who may make requests can call ${quoted(writing[0] as string)} at /mcp/${name}, with no approval.`,
      fix: `Give "${name}" an approval rule in mcp.yaml, or list the tools that change nothing under read_only.`,
    });
  }
  return findings;
}
