// Makes a fresh clone ready, and does nothing where it already is. It uses only what Node ships.
//   node scripts/setup.mjs            installs and builds, as needed
//   node scripts/setup.mjs --tests    the same, with what the tests need
//   node scripts/setup.mjs --build    builds, needed or not
//   node scripts/setup.mjs --prepare  npm's hook, after an install and before a pack
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const STAMP = "dist/.built";
const TSC = "node_modules/typescript/bin/tsc";

function run(command, args, shell = false) {
  // To standard error, so that the service's own first line is the first on standard output.
  if (spawnSync(command, args, { stdio: ["ignore", 2, 2], shell }).status === 0) return;
  console.error(`"${command} ${args.join(" ")}" failed. Its own message is above.`);
  process.exit(1);
}

const npm = (...args) => run("npm", args, process.platform === "win32");
const read = (file) => (existsSync(file) ? readFileSync(file, "utf8") : undefined);
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile())
    .sort();

/** Goes by npm's own record of what it installed, so a person's own `npm ci` is not done again. */
function isInstalled(folder, { dev }) {
  const packagesIn = (file) => JSON.parse(read(join(folder, file)) ?? "{}").packages ?? {};
  const have = packagesIn("node_modules/.package-lock.json");
  return Object.entries(packagesIn("package-lock.json")).every(([path, wanted]) => {
    const mayLack = !path || wanted.optional || (!dev && (wanted.dev || wanted.devOptional));
    return mayLack || have[path]?.version === wanted.version;
  });
}

function install(folder, note, ...flags) {
  console.error(note);
  npm("ci", "--prefix", folder, "--include=dev", "--no-audit", "--no-fund", "--no-dry-run", ...flags);
}

const installProject = () =>
  install(".", "Installing. Where SQLite has to be compiled, this takes about two minutes.");

/** It does not after a change of Node's release, or after an install with --ignore-scripts. */
function sqliteLoads() {
  try {
    const Database = createRequire(import.meta.url)("better-sqlite3");
    return Boolean(new Database(":memory:").close());
  } catch {
    return false;
  }
}

function hashOfSources() {
  const hash = createHash("sha256");
  for (const file of ["package-lock.json", "tsconfig.json", "vite.config.ts", ...filesIn("src")])
    hash.update(file).update(readFileSync(file));
  return hash.digest("hex");
}

const isBuilt = () => read(STAMP) === hashOfSources();

function build() {
  const hash = hashOfSources();
  rmSync(STAMP, { force: true });
  run(process.execPath, [TSC]);
  run(process.execPath, ["node_modules/vite/bin/vite.js", "build"]);
  // tsc leaves the output of deleted sources behind, and it would be packed.
  for (const file of filesIn("dist").filter((path) => !path.startsWith(join("dist", "web")))) {
    if (!existsSync(file.replace("dist", "src").replace(/\.(js|d\.ts)$/, ".ts"))) rmSync(file);
  }
  chmodSync("dist/cli/main.js", 0o755);
  writeFileSync(STAMP, hash);
}

function prepare() {
  if (isBuilt()) return;
  if (existsSync(TSC)) build();
  else if (["pack", "publish"].includes(process.env.npm_command)) setUp();
  else console.error("Not built, since the development packages are not installed. `npm start` does both.");
}

function setUp({ tests = false } = {}) {
  if (!isInstalled(".", { dev: tests || !isBuilt() })) installProject();
  else if (!sqliteLoads()) {
    console.error("Building the native packages for this release of Node. It can take two minutes.");
    npm("rebuild");
  }
  // An install has built already, through `prepare`.
  if (!isBuilt()) build();
  if (tests && !isInstalled("test/adk-client", { dev: true }))
    install("test/adk-client", "Installing Google's ADK client for the tests.", "--ignore-scripts");
}

const mode = process.argv[2];
if (mode === "--build") build();
else if (mode === "--prepare") prepare();
else setUp({ tests: mode === "--tests" });
