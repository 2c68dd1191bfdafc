// One durable round trip through each library: start, a trivial step, pause, decide, a trivial
// step, finish, result checked. Each system has its own process, and they take turns on the same disk.
import { execFileSync, fork } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { createDatabase, query, startPostgres } from "../test/support/postgres.ts";
import { bytesIn, inScratch, machine, median, percentile, ROOT, readJson, table } from "./support.mjs";

// Short turns, so that a slow minute on the machine falls on every system alike.
const ROUNDS = Number(process.env.ROUNDS ?? 11);
const TURN_MS = 1_500;
const WARM_UP_MS = 10_000;
const SYSTEMS = {
  "Countersign, SQLite": { module: "systems/countersign.mjs" },
  "LangGraph, SQLite": { module: "peers/langgraph.mjs" },
  "The limit: bare SQLite": { module: "systems/limit.mjs" },
  "Countersign, PostgreSQL": { module: "systems/countersign.mjs", postgres: true },
  "DBOS, PostgreSQL": { module: "peers/dbos.mjs", postgres: true },
};

function installPeers() {
  const [peers, sqlite] = ["bench/peers", "node_modules/better-sqlite3"];
  if (existsSync(join(ROOT, peers, sqlite, "build"))) return;
  const npm = (...args) => execFileSync("npm", args, { cwd: join(ROOT, peers), stdio: "inherit" });
  npm("ci", "--ignore-scripts");
  const same =
    readJson(`${sqlite}/package.json`).version === readJson(`${peers}/${sqlite}/package.json`).version;
  if (same) cpSync(join(ROOT, sqlite, "build"), join(ROOT, peers, sqlite, "build"), { recursive: true });
  else npm("rebuild", "better-sqlite3");
}

async function startWorker(server, { module, postgres }, atOnce, folder) {
  mkdirSync(folder);
  const database = postgres ? [await createDatabase(server.url)] : [];
  const args = [join(ROOT, "bench", module), atOnce, folder, ...database];
  const child = fork(join(ROOT, "bench/trip-worker.mjs"), args, { execArgv: [] });
  const died = once(child, "exit").then(() => Promise.reject(new Error(`${module} has stopped.`)));
  const answer = async () => (await Promise.race([once(child, "message"), died]))[0];
  await answer();
  return {
    runFor: (ms) => child.send({ ms }) && answer(),
    async close() {
      child.send({});
      const { peakMb, trips } = await answer();
      return { peakMb, bytes: postgres ? "" : bytesIn(join(folder, "data")) / trips };
    },
  };
}

/** For each system: its trips a second while warming up and in each round, its memory and its bytes. */
const measure = (server, atOnce) =>
  inScratch(async (folder) => {
    const all = [];
    for (const system of Object.values(SYSTEMS)) {
      const worker = await startWorker(server, system, atOnce, join(folder, String(all.length)));
      all.push({ worker, cold: await worker.runFor(WARM_UP_MS), rates: [] });
    }
    for (let round = 0; round < ROUNDS; round++)
      for (const { worker, rates } of all) rates.push(await worker.runFor(TURN_MS));
    for (const one of all) Object.assign(one, await one.worker.close());
    return all;
  });

installPeers();
const server = await startPostgres();
const [{ server_version: version }] = await query(server.url, "SHOW server_version");
const [single, many] = await measure(server, 1)
  .then(async (first) => [first, await measure(server, 32)])
  .finally(() => server.close());

function speedUp(ours, theirs) {
  const ratios = ours.rates.map((rate, round) => rate / theirs.rates[round]);
  return [median(ratios), percentile(ratios, 0), percentile(ratios, 100), ours.cold / theirs.cold];
}

const [sqlite, langgraph, , postgres, dbos] = many;
console.log(`Medians of ${ROUNDS} rounds. ${machine()}, PostgreSQL ${version}\n`);
table(
  ["System", "Trips/s, 1 at a time", "Trips/s, 32 at a time", "Peak MB at 32", "Stored bytes a trip"],
  Object.keys(SYSTEMS).map((name, i) => {
    const { rates, peakMb, bytes } = many[i];
    return [name, median(single[i].rates), median(rates), peakMb, bytes];
  }),
);
table(
  ["Measure", "Ratio", "Lowest round", "Highest round", "While warming up"],
  [
    ["SQLite, 1 at a time, against LangGraph", ...speedUp(single[0], single[1])],
    ["SQLite, 32 at a time, against LangGraph", ...speedUp(sqlite, langgraph)],
    ["PostgreSQL, 32 at a time, against DBOS", ...speedUp(postgres, dbos)],
    ["Peak memory at 32, against LangGraph", sqlite.peakMb / langgraph.peakMb],
    ["Stored bytes a trip, against LangGraph", sqlite.bytes / langgraph.bytes],
  ],
);
