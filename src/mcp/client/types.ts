import type { ToolSource } from "../../agent/types.js";
import type { Finding } from "../../channels/types.js";
import type { AskRequest } from "../../engine/types.js";
import type { Upstream } from "./upstream.js";

/** How a server is reached, with every variable filled in. */
export type Address =
  | { command: string; args: string[]; env: Record<string, string>; cwd: string }
  /** With no `transport`, streamable HTTP is tried first and then SSE. */
  | { url: string; headers: Record<string, string>; transport?: "http" | "sse" };

export interface ApprovalRule {
  /** CEL over `tool` and `args`. Without it, every call asks. */
  if?: string;
  ask: Partial<AskRequest>;
}

export interface ServerSettings {
  name: string;
  /** Absent for `validate` where a variable is unset. The server is then never reached. */
  address?: Address;
  /** By variable name. */
  secrets: Record<string, string>;
  /** The longest silence in a call. */
  timeoutMs: number;
  /** How long the gateway holds a call before it says that it is pending. */
  waitMs: number;
  /** Which tools only read. Where it is set, the server's own hints do not count. */
  readOnly?: boolean | string[];
  approval?: ApprovalRule;
}

/** The servers of mcp.yaml. */
export interface McpServers {
  /** For `agents.addTools`. */
  source: ToolSource;
  /** Throws `unknown_server` (404), naming the near ones. */
  require(name: string): Upstream;
  /** Reaches each server, for `doctor`. */
  check(): Promise<Finding[]>;
  /** Calls `listener` whenever that server's tools may have changed. Returns the way to stop. */
  watchTools(name: string, listener: () => void): () => void;
  /** Why the latest edit of the file was refused, and the tools that it names in vain. */
  problems(): string[];
  close(): Promise<void>;
}
