// The crash harness as a command. See docs/reliability.md.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { bundle, SAFEGUARDS } from "./build.js";
import { crash } from "./harness.js";
import { openRig } from "./rig.js";

function wholeNumber(text) {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError("Give a whole number.");
  return Number(text);
}

const options = new Command("npm run crash --")
  .description(
    "Kill the service under load, again and again, and check its promises. Ctrl-C goes on to the check.",
  )
  .addOption(new Option("--store <store>").choices(["sqlite", "postgres"]).default("sqlite"))
  .option("--kills <count>", "how often to kill it", wholeNumber, 100)
  .option("--seed <number>", "chooses the requests, the faults and the moments", wholeNumber, 1)
  .addOption(new Option("--without <safeguard>", "take a safeguard out").choices(Object.keys(SAFEGUARDS)))
  .option("--slack", "use Slack beside Telegram")
  .option("--pause-file <path>", "wait between kills while this file exists")
  .parse()
  .opts();

const dir = mkdtempSync(join(tmpdir(), "countersign-crash-"));
const service = await bundle(dir, options.without);
const postgres =
  options.store === "postgres" ? await (await import("../support/postgres.js")).startPostgres() : undefined;
const rig = await openRig({
  dir,
  bundle: service,
  seed: options.seed,
  slack: options.slack,
  databaseUrl: postgres?.url,
});
const interrupted = new AbortController();
process.once("SIGINT", () => interrupted.abort());
const seconds = () => Math.round(process.uptime());
try {
  const result = await crash(rig, {
    ...options,
    signal: interrupted.signal,
    onProgress: (tally) =>
      tally.kills % 25 === 0 && console.error(JSON.stringify({ seconds: seconds(), ...tally })),
  });
  console.log(JSON.stringify({ ...options, seconds: seconds(), ...result }, null, 2));
  process.exitCode = result.violations.length > 0 ? 1 : 0;
} finally {
  await rig.close();
  await postgres?.close();
}
if (process.exitCode) console.error(`The service's log and files are in ${dir}.`);
else rmSync(dir, { recursive: true });
