import { readFileSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { CountersignError, messageOf } from "../errors.js";
import { visible } from "../text/visible.js";
import { Cli } from "./cli.js";
import { badUsage, EXIT, exitForError } from "./exit.js";
import { addAdministration, addFlows, addRuns, addService, type Lazy } from "./grammar.js";
import type { Io } from "./terminal.js";

const AFTER_HELP = `
Settings come from the environment and .env. Commands work with or without the service.
Exit codes: 0 done, 1 failed or rejected, 2 bad usage or an invalid file, 3 waiting.`;

export function createProgram(lazy: Lazy, { stdout, stderr }: Pick<Io, "stdout" | "stderr">): Command {
  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  const program = new Command("countersign")
    .description("Durable human approvals for AI agents and workflows.")
    .version(version)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({
      writeOut: (text) => stdout.write(text),
      writeErr: (text) => stderr.write(visible(text)),
    })
    .showHelpAfterError("Add --help to see how it is used.")
    .addHelpText("after", AFTER_HELP);
  for (const add of [addService, addRuns, addFlows, addAdministration]) add(program, lazy);
  program.helpCommand("help [command]", "Show how a command is used");
  return program;
}

function explain({ terminal, io }: Cli, error: unknown, json: boolean): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.usage;
  if (error instanceof CountersignError) {
    terminal.note(error.message);
    if (json) terminal.json({ detail: error.message, code: error.code, fields: error.fields });
  } else {
    const where =
      io.env.LOG_LEVEL === "debug" && error instanceof Error ? error.stack : "LOG_LEVEL=debug shows where.";
    terminal.note(`Countersign failed: ${messageOf(error)}\n${where}`);
  }
  return exitForError(error);
}

/** Runs one command line, and gives its exit code. It never throws. */
export async function runProgram(args: string[], io: Io): Promise<number> {
  const cli = new Cli(io);
  let code: number = EXIT.done;
  let json = false;
  const lazy: Lazy = (load, name) =>
    async function (this: Command, ...given) {
      json = this.opts().json === true;
      const command = (await load())[name] as (cli: Cli, ...given: unknown[]) => Promise<number | undefined>;
      code = (await command(cli, ...given)) ?? EXIT.done;
    };
  try {
    // By spelling alone, the nearest command to "start" is "status".
    if (args[0] === "start") badUsage('There is no command "start". To start the service: countersign serve');
    await createProgram(lazy, io).parseAsync(args, { from: "user" });
  } catch (error) {
    code = explain(cli, error, json);
  }
  try {
    await cli.close();
  } catch (error) {
    code = explain(cli, error, false);
  }
  return code;
}
