import type { Copied } from "../../store/tables.js";
import * as transfer from "../../store/transfer.js";
import { counted } from "../../text/humanize.js";
import type { Cli } from "../cli.js";

const contents = ({ runs, tickets, auditEntries }: Copied): string =>
  `${counted(runs, "run")}, ${counted(tickets, "ticket")} and an audit log of ${auditEntries}`;

export async function backup(cli: Cli, file: string): Promise<void> {
  const copied = await transfer.backup(await cli.config(), file);
  cli.terminal.print(
    `Wrote ${contents(copied)} to ${file}. It holds neither VAULT_KEY nor the flows folder.`,
  );
}

export async function restore(cli: Cli, file: string): Promise<void> {
  const copied = await transfer.restore(await cli.config(), file);
  cli.terminal.print(`Restored ${contents(copied)}. The effects of unfinished runs count as in doubt.`);
}

export async function moveToPostgres(cli: Cli): Promise<void> {
  const copied = await transfer.moveToPostgres(await cli.config());
  cli.terminal.print(`Copied ${contents(copied)} to PostgreSQL. Start the service with DATABASE_URL set.`);
}
