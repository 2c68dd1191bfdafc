// One system, one level of concurrency, in a process of its own. It prints one line of JSON.
// Usage: node trip-worker.mjs <module> <at a time> <seconds> <folder> [database url]
import { pathToFileURL } from "node:url";

const [module, atOnce, seconds, folder, databaseUrl] = process.argv.slice(2);
const system = await (await import(pathToFileURL(module))).open({ folder, databaseUrl });
let trips = 0;

async function runFor(ms) {
  const [before, start, cpu] = [trips, performance.now(), process.cpuUsage()];
  const loop = async () => {
    while (performance.now() - start < ms) {
      const n = ++trips;
      const result = await system.trip(n);
      if (result !== 2 * (n + 1)) throw new Error(`Trip ${n} gave ${result}.`);
    }
  };
  await Promise.all(Array.from({ length: Number(atOnce) }, loop));
  const { user, system: kernel } = process.cpuUsage(cpu);
  const done = trips - before;
  return { perSecond: done / ((performance.now() - start) / 1000), cpuMicros: (user + kernel) / done };
}

await runFor(Number(seconds) * 400);
const measured = await runFor(Number(seconds) * 1000);
const peakMb = process.resourceUsage().maxRSS / 1024;
await system.close();
console.log(JSON.stringify({ ...measured, peakMb, trips }));
process.exit(0);
