import { PATTERNS } from "../../agent/models/patterns/index.js";
import { ModelError } from "../../agent/models/types.js";
import { type App, openApp } from "../../app.js";
import type { Finding } from "../../channels/types.js";
import type { Config } from "../../config.js";
import { messageOf } from "../../errors.js";
import { formatProblem } from "../../flow/problems.js";
import { allSteps, approversOf } from "../../flow/steps.js";
import { readAddress } from "../../http/address.js";
import type { WireHealth } from "../../http/routes/operations.js";
import { isLoopbackHost } from "../../net/addresses.js";
import { PLATFORM } from "../../people/directory.js";
import type { Person } from "../../people/types.js";
import { counted } from "../../text/humanize.js";
import type { Cli } from "../cli.js";
import { EXIT } from "../exit.js";
import { agentErrors, withFolder } from "../folder.js";
import { setApart } from "../show.js";

const MODEL_MS = 20_000;
/** Longer than an ordinary step or a retry's first delays. */
const STUCK_MS = 5 * 60_000;
const MOST_NAMED = 20;

const ok = (text: string): Finding => ({ level: "ok", text });
const warning = (text: string, fix?: string): Finding => ({ level: "warning", text, fix });
const problem = (text: string, fix?: string): Finding => ({ level: "problem", text, fix });

function named(people: readonly Person[]): string {
  const ids = people.slice(0, MOST_NAMED).map(({ id }) => id);
  return ids.join(", ") + (people.length > MOST_NAMED ? ` and ${people.length - MOST_NAMED} more` : "");
}

function checkSettings({ mode, publicUrl, host, telegram, slack, env }: Config): Finding[] {
  const findings = [ok(`The settings are valid, and the mode is ${mode}.`)];
  const staysHere = isLoopbackHost(publicUrl ? new URL(publicUrl).hostname : host);
  if (!staysHere && !publicUrl?.startsWith("https:")) {
    const text = `Tokens and sign-ins would travel unencrypted to ${publicUrl ?? host}.`;
    findings.push(warning(text, "Put an https proxy in front, and set PUBLIC_URL to its address."));
  }
  if (!telegram && env.TELEGRAM_CHAT_ID?.trim())
    findings.push(
      problem(
        "TELEGRAM_CHAT_ID is set, but there is no bot token.",
        "Set TELEGRAM_API_KEY to the token from @BotFather.",
      ),
    );
  if (
    !slack &&
    (env.SLACK_CHANNEL_ID?.trim() || env.SLACK_APP_TOKEN?.trim() || env.SLACK_SIGNING_SECRET?.trim())
  )
    findings.push(
      problem(
        "Slack is partly set, but there is no bot token.",
        "Set SLACK_BOT_TOKEN to the Bot User OAuth Token.",
      ),
    );
  return findings;
}

function checkFlows(cli: Cli): Promise<Finding[]> {
  return withFolder(cli, async (open) => {
    const { folder, app } = open;
    const errors = [...(folder?.errors ?? []), ...(await agentErrors(open))];
    const good = folder?.good ?? [];
    const findings = [
      ...errors.map((error) => problem(formatProblem(error))),
      ...good.flatMap(({ warnings }) =>
        warnings.map((one) => warning(formatProblem({ ...one, severity: "error" }))),
      ),
    ];
    if (errors.length > 0) return findings;
    if (good.length === 0)
      return [
        warning(`There are no flows in ${app.config.flowsDir}.`, "Run `countersign init`, or set FLOWS_DIR."),
      ];
    findings.push(...app.agents.problems().map((text) => warning(text)));
    const [agents, tools] = [app.agents.list().length, app.agents.tools().length];
    const found = `${counted(good.length, "flow")}, ${counted(agents, "agent")} and ${counted(tools, "tool")}`;
    findings.unshift(ok(`${found} are valid.`));

    const steps = good.flatMap(({ flow }) => allSteps(flow));
    const needsManager = steps.some(
      (step) => "approval" in step && approversOf(step.approval?.approvers, "manager").join() === "manager",
    );
    const alone = app.people.directory()?.people.filter((person) => !person.manager) ?? [];
    if (needsManager && alone.length > 0)
      findings.push(
        warning(
          `A request that needs a manager fails for: ${named(alone)}.`,
          "Give them a manager in the people file, if they make such requests.",
        ),
      );
    return findings;
  });
}

function checkPeople({ people, config, chats }: App): Finding[] {
  const listed = people.directory()?.people;
  const add = `Add people.yaml or people.csv to ${config.flowsDir}.`;
  if (!listed && config.mode === "secure")
    return [warning("There is no directory, so nobody can sign in or have a token.", add)];
  if (!listed) return [warning("There is no directory, so anyone but the requester may approve.", add)];
  const findings = [ok(`The directory lists ${listed.length}.`)];
  if (!listed.some(({ admin }) => admin))
    findings.push(
      warning(
        "Nobody is an admin, so nobody is asked when a step is in doubt.",
        "Set admin: true for somebody in the people file.",
      ),
    );
  const unreached = listed.filter((person) => !chats.some(({ channel }) => person[channel.name]));
  if (chats.length > 0 && unreached.length > 0)
    findings.push(
      warning(
        `No connected chat reaches: ${named(unreached)}.`,
        "Put their account in the people file, or give each a code from `countersign token code <person>`.",
      ),
    );
  return findings;
}

async function checkModel({ agents }: App): Promise<Finding[]> {
  const model = agents.models.get();
  if (model.name === PATTERNS)
    return [
      warning(
        "There is no model key, so requests are matched against each flow's phrases.",
        "Set GOOGLE_API_KEY.",
      ),
    ];
  try {
    await model.generate({
      history: [{ role: "user", parts: [{ text: "Reply with: OK" }] }],
      timeoutMs: MODEL_MS,
    });
    return [ok(`The model ${model.name} answers.`)];
  } catch (error) {
    const down = error instanceof ModelError && error.code === "model_down";
    return [
      problem(
        messageOf(error),
        down ? "Check the network and the model's address, or try again later." : undefined,
      ),
    ];
  }
}

async function checkChats({ chats }: App): Promise<Finding[]> {
  if (chats.length > 0) return (await Promise.all(chats.map((chat) => chat.check()))).flat();
  return [
    warning(
      "No chat is connected, so approvers have only the web inbox.",
      "Run `countersign init` for Telegram, or set SLACK_BOT_TOKEN.",
    ),
  ];
}

async function checkStore({ store, vault, outbox, clock, config }: App): Promise<Finding[]> {
  const where = store.kind === "sqlite" ? `SQLite in ${config.dataDir}` : "PostgreSQL";
  const findings = [
    ok(`${where} opens, with ${counted(await store.read.tickets.countOpen(), "open ticket")}.`),
  ];
  await vault.check().catch((error) => findings.push(problem(messageOf(error))));
  for (const { ticketId, person, place, error, refused } of await outbox.undelivered()) {
    const text = `The card of ${ticketId} has not reached ${person ?? "the approvals chat"} in ${PLATFORM[place.channel]}: ${error}`;
    const fix = person
      ? "Check their account in the people file, or have them unblock or start the bot."
      : "Check the chat's id, and add the bot to that chat.";
    const again = "It is tried again at each reminder and each start, and is in the web inbox.";
    findings.push(problem(text, refused ? `${fix} ${again}` : "The service keeps trying."));
  }
  for (const { kind, due, oldestDueAt, lastError } of await store.read.jobs.backlog()) {
    const late = clock.now() - oldestDueAt;
    if (late < STUCK_MS) continue;
    const text = `Overdue by ${Math.floor(late / 60_000)} minutes: ${counted(due, `${kind} job`)}.`;
    findings.push(
      lastError
        ? problem(
            `${text} The last error: ${lastError}`,
            "Remove that cause. They are tried again by themselves.",
          )
        : warning(
            text,
            "Unless a long step is running, start `countersign serve`, or run `countersign resume --all`.",
          ),
    );
  }
  return findings;
}

async function checkService(cli: Cli, { dataDir }: Config): Promise<Finding[]> {
  const address = readAddress(dataDir);
  if (address?.by !== "service")
    return [warning("No service is running here, so timers and taps wait.", "Start `countersign serve`.")];
  const { channels, file_problems } = await (await cli.connect()).get<WireHealth>("/api/health");
  const cut = channels.filter(({ connected }) => !connected);
  const fix = "If the settings have changed since it started, restart it.";
  return [
    ok(`The service answers at ${address.url}.`),
    ...cut.map(({ name, detail }) => problem(`The service has no ${name}: ${detail}`, fix)),
    ...file_problems.map((text) => warning(text)),
  ];
}

/** A check that cannot be made is a problem itself, and stops no other. */
async function attempt(check: () => Promise<Finding[]>): Promise<Finding[]> {
  return check().catch((error) =>
    messageOf(error)
      .split("\n")
      .map((line) => problem(line)),
  );
}

async function examine(cli: Cli): Promise<Finding[]> {
  const hints = (await cli.loadEnv({ quiet: true })).map((hint) => warning(hint));
  const flows = await attempt(() => checkFlows(cli));
  const rest = await attempt(async () => {
    const config = await cli.config();
    const app = await openApp({ ...config, logLevel: "silent" }, { inspect: true });
    cli.onClose(() => app.close());
    const asked = [checkModel, checkChats, ({ mcp }: App) => mcp.check(), checkStore].map((check) =>
      attempt(() => check(app)),
    );
    asked.push(attempt(() => checkService(cli, config)));
    return [...checkSettings(config), ...checkPeople(app), ...(await Promise.all(asked)).flat()];
  });
  // A broken file is met by both halves and by the service, in the same words.
  const all = [...hints, ...flows, ...rest];
  return all.filter(({ text }, i) => all.findIndex((first) => first.text === text) === i);
}

export async function doctor(cli: Cli, { json }: { json?: boolean }): Promise<number> {
  const findings = await attempt(() => examine(cli));
  const count = (wanted: Finding["level"]): number => findings.filter(({ level }) => level === wanted).length;
  if (json) cli.terminal.json({ ok: count("problem") === 0, findings });
  else {
    const lines = findings.map(
      ({ level, text, fix }) => `${level.padEnd(9)}${setApart(text)}${fix ? `\n         Fix: ${fix}` : ""}`,
    );
    cli.terminal.print(
      `${lines.join("\n")}\n\n${counted(count("problem"), "problem")}, ${counted(count("warning"), "warning")}.`,
    );
  }
  return count("problem") === 0 ? EXIT.done : EXIT.failed;
}
