import { Argument, type Command, InvalidArgumentError, Option } from "commander";

// Every command's words and flags. Nothing here loads a command's code, so that help is instant.

/** An action that loads a module and calls one of its functions. */
export type Lazy = <Module>(
  load: () => Promise<Module>,
  name: keyof Module,
) => (this: Command, ...given: unknown[]) => Promise<void>;

const JSON_FLAG = ["--json", "print JSON"] as const;
const AS_ADMIN = ["--as <person>", "act with this person's rights, not the operator's"] as const;
const AS_PERSON = [
  "--as <person>",
  "who is acting: an id in the people file, or without one any name",
] as const;
const RUN = ["<run>", "a run's id, or one of its tickets'"] as const;
const FLOW = ["<flow>", "a flow's name, or a file"] as const;

const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

function whole(value: string): number {
  if (/^\d{1,9}$/.test(value)) return Number(value);
  throw new InvalidArgumentError("It must be a whole number.");
}

const oneOf = (flags: string, about: string, choices: string[]): Option =>
  new Option(flags, about).choices(choices);

/** For a command that goes on to a run's next pause or its end. */
function following(command: Command, as: readonly [string, string]): Command {
  return command
    .option(...as)
    .option("--json", "print the run as the API gives it")
    .option("--wait", "stay until the run ends, however long it pauses")
    .option("--no-prompt", "never ask on the terminal")
    .option("-q, --quiet", "print no progress")
    .option("-v, --verbose", "show each step's input and output");
}

function withInputs(command: Command): Command {
  return command
    .option("-j, --inputs <json>", "the inputs as JSON, @file, or @- for standard input")
    .option("-i, --input <name=value>", "one input; may be repeated", repeated);
}

export function addService(program: Command, lazy: Lazy): void {
  program.commandsGroup("The service:");
  program
    .command("init")
    .description("Set up this folder, or add one template. It overwrites nothing")
    .argument("[template]", "see --list")
    .argument("[name]", "a name for the copy")
    .option("--list", "name the templates")
    .option("--no-prompt", "skip the Telegram set-up")
    .action(lazy(() => import("./commands/init.js"), "init"));
  program
    .command("serve")
    .description("Start the service")
    .action(lazy(() => import("./commands/serve.js"), "serve"));
  program
    .command("doctor")
    .description("Check the settings, flows, people, model, chats and store")
    .option(...JSON_FLAG)
    .action(lazy(() => import("./commands/doctor.js"), "doctor"));
  program
    .command("mcp")
    .description("Serve MCP on standard input and output")
    .argument("[server]", "a server in mcp.yaml, to serve its tools behind their approvals")
    .option(...AS_PERSON)
    .action(lazy(() => import("./commands/mcp.js"), "mcp"));
}

function addLists(program: Command, lazy: Lazy): void {
  const load = () => import("./commands/list.js");
  const list = program.command("list").description("List flows, runs or tickets");
  list
    .command("flows", { isDefault: true })
    .description("The flows that can be started (the default)")
    .option("--tag <tag>", "with this tag")
    .option("--search <text>", "with this in the name or description")
    .addOption(oneOf("--sort <order>", "the order", ["name", "updated"]))
    .option("--deleted", "the deleted ones instead")
    .option(...AS_ADMIN)
    .option(...JSON_FLAG)
    .action(lazy(load, "flows"));
  const paged = {
    runs: "Runs, newest first",
    tickets: "Open tickets, oldest first; with --as, that person's inbox",
  };
  for (const name of ["runs", "tickets"] as const) {
    list
      .command(name)
      .description(paged[name])
      .option("--flow <name>", "of this flow")
      .option("--status <status>", "in this state")
      .option("--requester <person>", "asked for by this person")
      .option("--limit <count>", "how many; 50 by default, 500 at most", whole)
      .option("--after <cursor>", "the next page")
      .option(...AS_ADMIN)
      .option(...JSON_FLAG)
      .action(lazy(load, name));
  }
}

export function addRuns(program: Command, lazy: Lazy): void {
  const tickets = () => import("./commands/decide.js");
  const control = () => import("./commands/control.js");
  program.commandsGroup("Runs:");
  following(withInputs(program.command("run")), AS_PERSON)
    .description("Start a flow, and follow it to its first pause or its end")
    .argument(...FLOW)
    .showHelpAfterError("Give each input as -i name=value. Add --help to see how it is used.")
    .option("--dry-run", "say who would be asked and what would run, with no effects")
    .option("--break <step[:after]>", "pause before or after a step; may be repeated", repeated)
    .action(lazy(() => import("./commands/run.js"), "run"));
  following(withInputs(program.command("plan")), AS_PERSON)
    .description("Have the model write a flow for a goal, which runs once it is approved")
    .argument("[goal]", "what to get done, with every particular")
    .option("--dry-run", "only print the plan")
    .addOption(new Option("--save <run>", "keep the plan of a finished run as a flow").conflicts("dryRun"))
    .option("--name <name>", "the saved flow's name")
    .option("--overwrite", "replace a saved flow of that name")
    .action(lazy(() => import("./commands/plan.js"), "plan"));
  program
    .command("status")
    .description("Show a run's steps and what it waits for")
    .argument(...RUN)
    .option("--wait", "stay until the run ends")
    .option(...AS_ADMIN)
    .option(...JSON_FLAG)
    .action(lazy(() => import("./commands/status.js"), "status"));
  addLists(program, lazy);
  following(program.command("decide"), AS_PERSON)
    .description("Approve, reject or edit a ticket")
    .argument("<ticket>")
    .addArgument(
      new Argument("<decision>", "edit changes values without voting").choices(["approve", "reject", "edit"]),
    )
    .option("--reason <text>", "why; the requester sees it")
    .option("--edit <name=value>", "change one value; may be repeated", repeated)
    .option("--edits <json>", "changes as JSON or @file")
    .option("--revision <number>", "the revision that you saw; needed after an edit", whole)
    .option("--answer <json>", "a confirmation's payload, or a breakpoint's new state")
    .action(lazy(tickets, "decide"));
  following(program.command("answer"), AS_PERSON)
    .description("Answer a question, a task or a step in doubt")
    .argument("<ticket>")
    .argument("[answer]", "a choice, text, JSON or @file")
    .option("-i, --input <name=value>", "one field of a form; may be repeated", repeated)
    .addOption(oneOf("--stop <how>", "with a task: end the run, or halt it for later", ["end", "halt"]))
    .option("--reason <text>", "why it is stopped")
    .action(lazy(tickets, "answer"));
  following(program.command("signal"), AS_ADMIN)
    .description("Release a wait for a signal")
    .argument(...RUN)
    .argument("[name]", "the signal, or the waiting step's id")
    .argument("[payload]", "text, JSON or @file")
    .option("--data <json>", "merge this into run.data instead")
    .action(lazy(control, "signal"));
  following(program.command("cancel"), AS_ADMIN)
    .description("End a run, with its tickets, child runs and commands")
    .argument(...RUN)
    .option("--reason <text>", "why")
    .action(lazy(control, "cancel"));
  following(program.command("resume"), AS_ADMIN)
    .description("Carry on a failed or interrupted run")
    .argument("[run]", RUN[1])
    .addOption(new Option("--all", "every interrupted or overdue run, as after a crash").conflicts("skip"))
    .option("--skip [step]", "go on past the failed step; never past a gate")
    .option("--output <json>", "the skipped step's output")
    .action(lazy(control, "resume"));
  program
    .command("replay")
    .description("Rebuild a run from its events alone. It performs nothing")
    .argument(...RUN)
    .option("--at <event>", "stop after this many events", whole)
    .option(...JSON_FLAG)
    .action(lazy(() => import("./commands/replay.js"), "replay"));
  following(withInputs(program.command("fork")), AS_ADMIN)
    .description("Start a new run from an earlier point of another. Its gates ask again")
    .argument(...RUN)
    .option("--at <event>", "keep this many events; by default, all before the ending", whole)
    .action(lazy(control, "fork"));
}

function addVersions(program: Command, lazy: Lazy): void {
  const load = () => import("./commands/versions.js");
  const versions = program
    .command("versions")
    .description("List, compare, roll back, delete or restore a flow");
  const command = (name: string, about: string): Command =>
    versions
      .command(name, { isDefault: name === "list" })
      .description(about)
      .argument("<flow>")
      .option(...AS_ADMIN);
  command("list", "Its versions, newest first (the default)")
    .option(...JSON_FLAG)
    .action(lazy(load, "list"));
  command("show", "A version's text")
    .argument("[version]", "the current one by default", whole)
    .action(lazy(load, "show"));
  command("diff", "Compare two versions")
    .argument("[from]", "the last but one by default", whole)
    .argument("[to]", "the current one by default", whole)
    .action(lazy(load, "diff"));
  command("rollback", "Make an earlier version current")
    .argument("<version>", "its number", whole)
    .action(lazy(load, "rollback"));
  command("delete", "Stop new runs. The history stays").action(lazy(load, "remove"));
  command("restore", "Undo a deletion").action(lazy(load, "restore"));
}

export function addFlows(program: Command, lazy: Lazy): void {
  program.commandsGroup("Flows:");
  program
    .command("validate")
    .description("Find every error in flow files. It needs no keys and no data")
    .argument("[files...]", "by default, the flows folder with its agents and tools")
    .option("--strict", "fail on warnings too")
    .option(...JSON_FLAG)
    .action(lazy(() => import("./commands/validate.js"), "validate"));
  program
    .command("inspect")
    .description("Show a flow's inputs, steps and outputs")
    .argument(...FLOW)
    .option("--json", "print its definition, with JSON Schemas for inputs and outputs")
    .action(lazy(() => import("./commands/inspect.js"), "inspect"));
  program
    .command("diagram")
    .description("Draw a flow, or a run with each step's status")
    .argument("<flow>", "a flow's name, a file, or a run's id")
    .addOption(
      oneOf("-f, --format <format>", "by the output's ending, or else ascii", [
        "ascii",
        "mermaid",
        "svg",
        "png",
      ]),
    )
    .addOption(oneOf("--theme <theme>", "the colours", ["light", "dark"]))
    .option("-o, --output <file>", "write to this file")
    .action(lazy(() => import("./commands/diagram.js"), "diagram"));
  program
    .command("import")
    .description("Print an OPCODE, workflow-engine or AgentGovernor file as a flow")
    .argument("<file>")
    .option("--approvers <who>", "who takes OPCODE's decisions, such as manager,group:finance", repeated)
    .option("-o, --output <file>", "write to this new file")
    .action(lazy(() => import("./commands/import.js"), "importFlow"));
  addVersions(program, lazy);
}

function addSecrets(program: Command, lazy: Lazy): void {
  const load = () => import("./commands/secret.js");
  const secret = program
    .command("secret")
    .description("Set, list or delete secrets, or change the vault's key");
  const unsaid = "better left out: it then comes from a hidden prompt or standard input";
  secret
    .command("set")
    .description("Store or replace a secret")
    .argument("<name>")
    .argument("[value]", unsaid)
    .action(lazy(load, "set"));
  secret
    .command("list")
    .description("Name the secrets")
    .option(...JSON_FLAG)
    .action(lazy(load, "list"));
  secret.command("delete").description("Remove a secret").argument("<name>").action(lazy(load, "remove"));
  secret
    .command("rotate")
    .description("Encrypt every secret again under a new passphrase")
    .argument("[passphrase]", unsaid)
    .action(lazy(load, "rotate"));
}

function addTokens(program: Command, lazy: Lazy): void {
  const load = () => import("./commands/token.js");
  const token = program
    .command("token")
    .description("Make or revoke tokens, sign-in links and chat link codes");
  token
    .command("create")
    .description("Print a new token")
    .argument("<person>")
    .option("--agent", "for a program: it may answer questions and tasks, and never approves")
    .option("--label <text>", "what it is for")
    .option("--expires <when>", "a duration such as 30d, or a date such as 2030-01-31")
    .option(...JSON_FLAG)
    .action(lazy(load, "create"));
  token
    .command("list")
    .description("List tokens by id")
    .argument("[person]")
    .option(...JSON_FLAG)
    .action(lazy(load, "list"));
  token.command("revoke").description("End a token").argument("<id>").action(lazy(load, "revoke"));
  token
    .command("link")
    .description("Print a one-time link that signs a browser in")
    .argument("<person>")
    .action(lazy(load, "link"));
  token
    .command("code")
    .description("Print a one-time code that links a chat account")
    .argument("<person>")
    .action(lazy(load, "code"));
}

function addAudit(program: Command, lazy: Lazy): void {
  const load = () => import("./commands/audit.js");
  const audit = program.command("audit").description("Verify or export the audit log");
  audit
    .command("verify")
    .description("Find a changed, removed or reordered entry")
    .option("--head <hash>", "a head kept elsewhere, which the log must still hold")
    .option(...JSON_FLAG)
    .action(lazy(load, "verify"));
  audit
    .command("head")
    .description("Print the newest entry's hash, to keep elsewhere")
    .action(lazy(load, "head"));
  audit
    .command("export")
    .description("Print the whole log")
    .addOption(oneOf("-f, --format <format>", "by the output's ending, or else jsonl", ["csv", "jsonl"]))
    .option("-o, --output <file>", "write to this new file")
    .action(lazy(load, "exportLog"));
}

function addBackups(program: Command, lazy: Lazy): void {
  const load = () => import("./commands/backup.js");
  program
    .command("backup")
    .description("Copy the store to a new file, also while the service runs")
    .argument("<file>")
    .action(lazy(load, "backup"));
  program
    .command("restore")
    .description("Fill an empty store from a backup")
    .argument("<file>")
    .action(lazy(load, "restore"));
  program
    .command("move-to-postgres")
    .description("Copy the stopped service's SQLite data to DATABASE_URL")
    .action(lazy(load, "moveToPostgres"));
}

export function addAdministration(program: Command, lazy: Lazy): void {
  program.commandsGroup("Administration:");
  for (const add of [addSecrets, addTokens, addAudit, addBackups]) add(program, lazy);
}
