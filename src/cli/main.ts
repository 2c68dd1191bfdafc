#!/usr/bin/env node
import { Command } from "commander";
import { parseConfig } from "../config.js";
import { CountersignError } from "../errors.js";

const program = new Command("countersign");
program
  .command("serve")
  .description("Start the service")
  .action(async () => {
    const { serve } = await import("../serve.js");
    const service = await serve(parseConfig(process.env));
    console.log(`Countersign is at ${service.url}`);
    for (const signal of ["SIGTERM", "SIGINT"])
      process.once(signal, () => service.close().then(() => process.exit(0)));
  });

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CountersignError)) throw error;
  console.error(error.message);
  process.exit(error.kind === "invalid" ? 2 : 1);
}
