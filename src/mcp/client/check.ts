import type { Finding } from "../../channels/types.js";
import { messageOf } from "../../errors.js";
import { quoted, suggest } from "../../text/near.js";
import type { Upstream } from "./upstream.js";

/** What `doctor` says about one server. */
export async function checkServer(server: Upstream): Promise<Finding[]> {
  const { name, readOnly, approval } = server.settings;
  let tools: string[];
  try {
    tools = (await server.freshTools()).map((tool) => tool.name);
  } catch (error) {
    return [{ level: "problem", text: messageOf(error) }];
  }
  const count = `${tools.length} tool${tools.length === 1 ? "" : "s"}`;
  const findings: Finding[] = [{ level: "ok", text: `The MCP server "${name}" answers, with ${count}.` }];

  // A misspelt name in `tool == "…"` would let the real tool through.
  const compared = approval?.if?.match(/\btool\s*(?:[=!]=\s*(["']).*?\1|in\s*\[.*?\])/gs) ?? [];
  const named = [...compared.join().matchAll(/(["'])(.*?)\1/g)].map((match) => match[2] as string);
  for (const tool of new Set([...named, ...(Array.isArray(readOnly) ? readOnly : [])])) {
    if (tools.includes(tool)) continue;
    const text = `mcp.yaml names the tool ${quoted(tool)}, which "${name}" does not have.`;
    findings.push({ level: "warning", text, fix: suggest(tool, tools) });
  }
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
