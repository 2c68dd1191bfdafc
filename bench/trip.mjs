// One durable round trip through each library: start, a trivial step, pause, decide, a trivial
// step, finish, result checked. Each system runs in its own process, in turn, on the same disk.
import { execFile, execFileSync } from "node:child_process";
import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { createDatabase, startPostgres } from "../test/support/postgres.ts";
import { bytesIn, inScratch, machine, median, ROOT, readJson, table } from "./support.mjs";

const ROUNDS = Number(process.env.ROUNDS ?? 3);
const SECONDS = Number(process.env.SECONDS_EACH ?? 5);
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

const measure = (server, { module, postgres }, atOnce) =>
  inScratch(async (folder) => {
    const database = postgres ? [await createDatabase(server.url)] : [];
    const args = [
      join(ROOT, "bench/trip-worker.mjs"),
      join(ROOT, "bench", module),
      atOnce,
      SECONDS,
      folder,
      ...database,
    ];
    const { stdout } = await promisify(execFile)(process.execPath, args.map(String));
    const result = JSON.parse(stdout.trim().split("\n").at(-1));
    return { ...result, bytes: postgres ? undefined : bytesIn(join(folder, "data")) / result.trips };
  });

installPeers();
const server = await startPostgres();
const results = Object.fromEntries(Object.keys(SYSTEMS).map((name) => [name, { 1: [], 32: [] }]));
try {
  for (let round = 0; round < ROUNDS; round++) {
    for (const atOnce of [1, 32]) {
      for (const [name, system] of Object.entries(SYSTEMS))
        results[name][atOnce].push(await measure(server, system, atOnce));
    }
  }
} finally {
  await server.close();
}

const figure = (name, atOnce, key) => median(results[name][atOnce].map((result) => result[key]));
const ratio = (ours, theirs, ...what) => figure(ours, ...what) / figure(theirs, ...what);
const [sqlite, langgraph, , postgres, dbos] = Object.keys(SYSTEMS);
console.log(`Medians of ${ROUNDS} rounds of ${SECONDS} s. ${machine()}\n`);
table(
  ["System", "Trips/s, 1 at a time", "Trips/s, 32 at a time", "Peak MB at 32", "Stored bytes a trip"],
  Object.keys(SYSTEMS).map((name) => [
    name,
    figure(name, 1, "perSecond"),
    figure(name, 32, "perSecond"),
    figure(name, 32, "peakMb"),
    figure(name, 32, "bytes") ?? "",
  ]),
);
table(
  ["Measure", "Ratio"],
  [
    ["SQLite, 1 at a time, against LangGraph", ratio(sqlite, langgraph, 1, "perSecond")],
    ["SQLite, 32 at a time, against LangGraph", ratio(sqlite, langgraph, 32, "perSecond")],
    ["PostgreSQL, 32 at a time, against DBOS", ratio(postgres, dbos, 32, "perSecond")],
    ["Peak memory at 32, against LangGraph", ratio(sqlite, langgraph, 32, "peakMb")],
    ["Stored bytes a trip, against LangGraph", ratio(sqlite, langgraph, 32, "bytes")],
  ],
);
