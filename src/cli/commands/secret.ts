import { counted } from "../../text/humanize.js";
import type { Cli } from "../cli.js";
import { badUsage } from "../exit.js";
import { path } from "../request.js";
import { readStdin } from "../values.js";

/** From a hidden prompt, or else standard input less the line ending that `echo` adds. */
async function readSecret(cli: Cli, prompt: string): Promise<string> {
  if (!cli.io.stdin.isTTY) return (await readStdin(cli)).replace(/\n$/, "");
  const typed = await cli.terminal.ask(prompt, { hidden: true });
  if (cli.terminal.hasPasted) badUsage("That was several lines. Send such a value on standard input: < file");
  return typed ?? badUsage("Nothing was changed.");
}

export async function set(cli: Cli, name: string, given: string | undefined): Promise<void> {
  if (name.includes("="))
    badUsage("Give the name alone. The value comes from a hidden prompt or standard input.");
  const value = given ?? (await readSecret(cli, `Value of ${name}: `));
  await (await cli.connect()).post("/api/secrets", { name, value });
  cli.terminal.print(`Stored ${name}.`);
}

export async function list(cli: Cli, { json }: { json?: boolean }): Promise<void> {
  const reply = await (await cli.connect()).get<{ secrets: string[] }>("/api/secrets");
  if (json) cli.terminal.json(reply);
  else if (reply.secrets.length > 0) cli.terminal.print(reply.secrets.join("\n"));
  else cli.terminal.note("No secrets.");
}

export async function remove(cli: Cli, name: string): Promise<void> {
  await (await cli.connect()).change("DELETE", path`/api/secrets/${name}`);
  cli.terminal.print(`Deleted ${name}.`);
}

export async function rotate(cli: Cli, given: string | undefined): Promise<void> {
  const key = given ?? (await readSecret(cli, "New passphrase: "));
  // A slip of the finger here would lock every secret away.
  if (given === undefined && cli.io.stdin.isTTY && key !== (await readSecret(cli, "The same again: ")))
    badUsage("The two differ. Nothing was changed.");
  const { rotated } = await (await cli.connect()).change<{ rotated: number }>("PUT", "/api/vault-key", {
    key,
  });
  cli.terminal.print(
    `Encrypted ${counted(rotated, "secret")} again. Now set VAULT_KEY to the new passphrase.`,
  );
}
