import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { PATTERNS } from "../../agent/models/patterns/index.js";
import type { App } from "../../app.js";
import type { Config } from "../../config.js";
import { CountersignError } from "../../errors.js";
import { formatProblem } from "../../flow/problems.js";
import { readAddress } from "../../http/address.js";
import { type Service, serve as startService } from "../../serve.js";
import { counted } from "../../text/humanize.js";
import type { Cli } from "../cli.js";
import { isInUse } from "../connection.js";
import { table } from "../terminal.js";

/** For a command that holds the data folder and is about to end. */
const PATIENCE_MS = 5_000;
/** For the chats' first answer, so that the summary can give it. */
const CONNECT_MS = 2_000;
const LOOK_EVERY_MS = 100;

async function start(config: Config): Promise<Service> {
  for (const started = Date.now(); ; await sleep(LOOK_EVERY_MS)) {
    try {
      return await startService(config);
    } catch (error) {
      if (!isInUse(error)) throw error;
      const holder = readAddress(config.dataDir);
      if (holder?.by !== "service" && Date.now() - started < PATIENCE_MS) continue;
      if (!holder) throw error;
      const who =
        holder.by === "service" ? `the service at ${holder.url}` : "a command that is still running";
      throw new CountersignError(
        "conflict",
        error.code,
        `${error.message}\nIt is ${who}, process ${holder.pid}.`,
      );
    }
  }
}

function chatLine({ chats }: App, name: string, howToConnect: string): string {
  const health = chats.find(({ channel }) => channel.name === name)?.channel.health();
  if (!health) return `not connected. ${howToConnect}`;
  return health.connected ? health.detail : `not connected yet. ${health.detail}`;
}

function summary({ app, url }: Service): string {
  const { config } = app;
  const model = app.agents.models.get().name;
  const people = app.people.directory()?.people;
  const flows = app.flows.entries();
  const mode =
    config.mode === "local"
      ? "local: this machine only, with no sign-in. To serve others, set PUBLIC_URL."
      : `secure${config.publicUrl ? `, at ${config.publicUrl}` : ""}. ${people ? "" : "Nobody can sign in until there is a directory. "}To sign in: countersign token link <person>`;
  const rows = [
    ["Mode", mode],
    [
      "Model",
      model === PATTERNS
        ? "not connected, so requests are matched against each flow's phrases. Set GOOGLE_API_KEY."
        : model,
    ],
    [
      "Telegram",
      chatLine(app, "telegram", "Set TELEGRAM_API_KEY and TELEGRAM_CHAT_ID, or run: countersign init"),
    ],
    ["Slack", chatLine(app, "slack", "Set SLACK_BOT_TOKEN and SLACK_APP_TOKEN.")],
    ["Inbox", `${config.publicUrl ?? url}/inbox`],
    [
      "Directory",
      people
        ? `${people.length} listed`
        : "none, so anyone but the requester may approve. Add people.yaml to the flows folder.",
    ],
    [
      "Store",
      config.databaseUrl
        ? "PostgreSQL"
        : `SQLite, in ${config.dataDir}. For several machines, set DATABASE_URL.`,
    ],
    [
      "Flows",
      flows.length === 0
        ? `none in ${config.flowsDir}. For a start: countersign init`
        : `${counted(flows.length, "flow")} in ${config.flowsDir}: ${flows.map(({ name }) => name).join(", ")}`,
    ],
  ];
  const warnings = flows.flatMap((flow) => flow.warnings.map(formatProblem));
  return [`Countersign is at ${url}`, "", table(rows, "  "), "", ...warnings].join("\n");
}

export async function serve(cli: Cli): Promise<void> {
  const config = await cli.config();
  const stop = cli.interruption();
  const service = await start(config);
  cli.onClose(() => service.close());
  const connected = (): boolean => service.app.chats.every(({ channel }) => channel.health().connected);
  for (const started = Date.now(); !connected() && Date.now() - started < CONNECT_MS; )
    await sleep(LOOK_EVERY_MS);
  cli.terminal.print(summary(service));
  if (!stop.aborted) await once(stop, "abort");
  cli.terminal.print("Stopping, once what is in hand has finished.");
}
