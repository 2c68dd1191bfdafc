// One system, in a process of its own. It makes trips for as long as it is told to, and idles in between.
// Usage, with an IPC channel: node trip-worker.mjs <module> <at a time> <folder> [database url]
import { on } from "node:events";
import { pathToFileURL } from "node:url";

const [module, atOnce, folder, databaseUrl] = process.argv.slice(2);
const system = await (await import(pathToFileURL(module))).open({ folder, databaseUrl });
let trips = 0;

async function runFor(ms) {
  const [before, start] = [trips, performance.now()];
  const loop = async () => {
    while (performance.now() - start < ms) {
      const n = ++trips;
      const result = await system.trip(n);
      if (result !== 2 * (n + 1)) throw new Error(`Trip ${n} gave ${result}.`);
    }
  };
  await Promise.all(Array.from({ length: Number(atOnce) }, loop));
  return (trips - before) / ((performance.now() - start) / 1000);
}

process.send("ready");
for await (const [{ ms }] of on(process, "message")) {
  if (!ms) break;
  process.send(await runFor(ms));
}
const peakMb = process.resourceUsage().maxRSS / 1024;
await system.close();
process.send({ peakMb, trips }, () => process.exit(0));
