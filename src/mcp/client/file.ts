import { existsSync } from "node:fs";
import { isAbsolute, join, resolve } from "node:path";
import { z } from "zod";
import { timerMs } from "../../actions/params.js";
import { namesIn } from "../../agent/folder.js";
import type { Config } from "../../config.js";
import { messageOf } from "../../errors.js";
import { parseDuration } from "../../flow/duration.js";
import { referencesOf } from "../../flow/expression.js";
import { type Path, type Problem, ProblemsError } from "../../flow/problems.js";
import { approval as approvalStep, duration, expression } from "../../flow/schema.js";
import { shapeProblems } from "../../flow/shape.js";
import { approversOf } from "../../flow/steps.js";
import { readYaml } from "../../flow/yaml.js";
import { isObject } from "../../json.js";
import { LIMITS } from "../../limits.js";
import { readTextFile } from "../../text/decode.js";
import { quoted } from "../../text/near.js";
import type { Address, ApprovalRule, ServerSettings } from "./types.js";

const CODE = "invalid_mcp_file";
const SERVER_NAME = /^[A-Za-z][\w-]{0,63}$/;
const VARIABLE = /\$(\$?)\{([^}]*)\}/g;
const RULE_VARIABLES = ["tool", "args"];
/** A shorter value would cut ordinary words and numbers out of results. */
const SHORTEST_SECRET = 6;
/** Under the 60 s after which most clients give up. */
const DEFAULT_WAIT = "45s";
const DEFAULT_TIMEOUT = "60s";

const word = z.string().min(1);
const scalar = z.union([z.string(), z.number(), z.boolean()]);
const values = z.record(z.string(), scalar);

const Approval = approvalStep
  .omit({ show: true, editable: true, on_reject: true })
  .extend({ if: expression.optional() });

const Server = z.strictObject({
  command: word.optional(),
  args: z.array(scalar).optional(),
  env: values.optional(),
  cwd: word.optional(),
  url: word.optional(),
  headers: values.optional(),
  transport: z.enum(["stdio", "http", "sse"]).optional(),
  timeout: duration.optional(),
  wait: duration.optional(),
  read_only: z.union([z.boolean(), z.array(word)]).optional(),
  approval: z.union([z.boolean(), Approval]).optional(),
});
type Server = z.infer<typeof Server>;

const McpFile = z.strictObject({ servers: z.record(z.string(), Server).nullish() });

type Report = (path: Path, message: string, part?: "key") => undefined;

/** One server's entry, on its way to settings. */
class Entry {
  readonly secrets: Record<string, string> = {};
  /** A variable is unset, and `config.keyless` allows that. */
  lacking = false;

  constructor(
    private readonly server: Server,
    private readonly config: Config,
    private readonly report: Report,
  ) {}

  attempt<T>(path: Path, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      return this.report(path, messageOf(error));
    }
  }

  #variable(path: Path, written: string): string {
    const [, name, otherwise] = /^([A-Za-z_]\w*)(?::-(.*))?$/.exec(written) ?? [];
    if (!name) return this.report(path, "Write a variable as ${NAME} or ${NAME:-default}.") ?? "";
    const value = Object.hasOwn(this.config.env, name) && this.config.env[name]?.trim();
    if (!value) {
      this.lacking ||= otherwise === undefined && this.config.keyless === true;
      if (this.lacking) return "";
      const fix = `Set it in the environment or in .env, or write \${${name}:-a default}.`;
      return otherwise ?? this.report(path, `The variable ${name} is not set. ${fix}`) ?? "";
    }
    // A folder's path comes back in results, which are of no use without it.
    const isPath = isAbsolute(value) && existsSync(value);
    if (value.length >= SHORTEST_SECRET && !isPath) this.secrets[name] = value;
    return value;
  }

  #fill(path: Path, value: z.infer<typeof scalar>): string {
    return String(value).replace(VARIABLE, (whole, escaped, written) =>
      escaped ? whole.slice(1) : this.#variable(path, written),
    );
  }

  #fillAll(key: "env" | "headers"): Record<string, string> {
    const entries = Object.entries(this.server[key] ?? {});
    return Object.fromEntries(entries.map(([name, value]) => [name, this.#fill([key, name], value)]));
  }

  #refuseKeys(keys: (keyof Server)[], beside: string): void {
    for (const key of keys.filter((name) => this.server[name] !== undefined))
      this.report([key], `"${key}" does not go with "${beside}". Remove one of them.`, "key");
  }

  address(): Address | undefined {
    const { command, args = [], cwd = ".", url, transport } = this.server;
    if (command !== undefined) {
      this.#refuseKeys(
        ["url", "headers", ...(transport === "stdio" ? [] : ["transport" as const])],
        "command",
      );
      return {
        command: this.#fill(["command"], command),
        args: args.map((arg, index) => this.#fill(["args", index], arg)),
        // Without PATH, neither the command nor a script's interpreter would be found.
        env: { PATH: this.config.env.PATH ?? process.env.PATH ?? "", ...this.#fillAll("env") },
        cwd: resolve(this.config.flowsDir, this.#fill(["cwd"], cwd)),
      };
    }
    if (url === undefined)
      return this.report([], 'Give this server a "command" to start, or a "url".', "key");
    this.#refuseKeys(["args", "env", "cwd"], "url");
    if (transport === "stdio") return this.report(["transport"], 'With "url", write http or sse.');
    const address = { url: this.#fill(["url"], url), headers: this.#fillAll("headers"), transport };
    if (this.lacking) return undefined;
    const parsed = URL.canParse(address.url) ? new URL(address.url) : undefined;
    if (!parsed || !/^https?:$/.test(parsed.protocol))
      this.report(["url"], '"url" must be an http or https address, such as https://example.com/mcp.');
    else if (parsed.username || parsed.password)
      this.report(["url"], 'Take the name and password out of "url", and send them in "headers".');
    for (const [name, value] of Object.entries(address.headers)) {
      if (!/^[\w-]+$/.test(name) || /[^\t -~]/.test(value))
        this.report(["headers", name], "A header's name is one word, and its value one line of ASCII text.");
    }
    return address;
  }

  approval(): ApprovalRule | undefined {
    const { approval } = this.server;
    if (!approval) return undefined;
    const { title, description, approvers, quorum, announce, escalate, ...rule } =
      approval === true ? ({} as z.infer<typeof Approval>) : approval;
    const ms = (text: string | undefined, ...path: Path) =>
      text === undefined ? undefined : this.attempt(["approval", ...path], () => parseDuration(text));
    for (const [key, value] of Object.entries({ title, description, approvers, escalate })) {
      if (JSON.stringify(value)?.includes("${"))
        this.report(["approval", key], `"${key}" is plain text here. Write it without \${ }.`);
    }
    const condition = rule.if?.toString();
    if (condition !== undefined) this.attempt(["approval", "if"], () => checkCondition(condition));
    return {
      if: condition,
      ask: {
        title,
        prompt: description,
        approvers: approversOf(approvers, "manager"),
        quorum,
        announce,
        remindMs: ms(rule.remind, "remind"),
        timeoutMs: ms(rule.timeout, "timeout"),
        escalate: escalate && {
          afterMs: ms(escalate.after, "escalate", "after") ?? 0,
          to: approversOf(escalate.to, "manager"),
        },
      },
    };
  }
}

function checkCondition(condition: string): void {
  const unknown = referencesOf(condition).find(({ path }) => !RULE_VARIABLES.includes(String(path[0])));
  if (!unknown) return;
  const name = quoted(String(unknown.path[0]));
  throw new Error(`${name} cannot be read here. Use tool and args, and put a tool's name in quotes.`);
}

function settingsOf(name: string, server: Server, config: Config, report: Report): ServerSettings[] {
  const entry = new Entry(server, config, report);
  const address = entry.address();
  const timeoutMs = entry.attempt(["timeout"], () => timerMs(server.timeout ?? DEFAULT_TIMEOUT));
  if (timeoutMs === 0) report(["timeout"], '"timeout" must be more than 0, such as 60s.');
  const waitMs = entry.attempt(["wait"], () => timerMs(server.wait ?? DEFAULT_WAIT)) ?? 0;
  const rest = { secrets: entry.secrets, readOnly: server.read_only, approval: entry.approval() };
  return timeoutMs
    ? [{ name, address: entry.lacking ? undefined : address, timeoutMs, waitMs, ...rest }]
    : [];
}

export const MCP_FILE = /^mcp\.(ya?ml|json)$/i;

/** The servers of FLOWS_DIR/mcp.yaml; none without it. `taken` has the names that actions begin with. Throws every problem. */
export async function readServers(
  config: Config,
  taken: (name: string) => boolean,
): Promise<ServerSettings[]> {
  const names = (await namesIn(config.flowsDir)).filter((name) => MCP_FILE.test(name));
  const [file, second] = names.map((name) => join(config.flowsDir, name));
  if (!file) return [];
  const { data, locate } = readYaml(await readTextFile(file, LIMITS.flowFileBytes), file);
  const problems: Problem[] = [];
  const report: Report = (path, message, part) => {
    const place = locate(path, part);
    // An unset variable also leaves its value malformed, which needs no second message.
    if (problems.some((found) => found.line === place.line && found.column === place.column)) return;
    problems.push({ severity: "error", code: CODE, message, path, file, ...place });
  };
  const stopIfWrong = (): void => {
    if (problems.length > 0) throw new ProblemsError(CODE, problems);
  };

  if (second) report([], `${second} is there too. Keep the servers in one file.`);
  if (isObject(data) && "mcpServers" in data) report(["mcpServers"], 'Write "servers" here.', "key");
  for (const { path, message, code } of shapeProblems(McpFile, data ?? {}))
    report(path, message, code === "unknown_key" ? "key" : undefined);
  stopIfWrong();

  const written = isObject(data) && isObject(data.servers) ? data.servers : {};
  const servers = Object.entries(written).flatMap(([name, server]) => {
    const inside: Report = (path, ...rest) => report(["servers", name, ...path], ...rest);
    if (!SERVER_NAME.test(name))
      inside([], "A server's name is a letter, then up to 63 letters, digits, _ or -. Rename it.", "key");
    else if (taken(name))
      inside([], `Built-in actions are named ${name}.*. Rename this server, such as to ${name}_mcp.`, "key");
    return settingsOf(name, server as Server, config, inside);
  });
  stopIfWrong();
  return servers;
}
