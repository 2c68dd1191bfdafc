// Makes a fresh clone ready, and does nothing where it already is. It uses only what Node ships.
// Usage: node scripts/setup.mjs [--tests]
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));

function npm(...args) {
  // To standard error, so that the service's own first line is the first on standard output.
  const { status } = spawnSync("npm", args, {
    cwd: root,
    stdio: ["ignore", 2, 2],
    shell: process.platform === "win32",
  });
  if (status === 0) return;
  console.error(`"npm ${args.join(" ")}" failed. Its own message is above.`);
  process.exit(1);
}

/** Does `work` unless `stamp` says that it has been done for these very files. */
function whenChanged(stamp, files, work) {
  // A native module built for one Node release does not load in another.
  const hash = createHash("sha256").update(process.versions.modules);
  for (const file of files) hash.update(file).update(readFileSync(join(root, file)));
  const [path, now] = [join(root, stamp), hash.digest("hex")];
  if (existsSync(path) && readFileSync(path, "utf8") === now) return;
  work();
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, now);
}

function filesIn(folder) {
  return readdirSync(join(root, folder), { withFileTypes: true }).flatMap((entry) =>
    entry.isDirectory() ? filesIn(join(folder, entry.name)) : join(folder, entry.name),
  );
}

function install(folder, note, ...flags) {
  whenChanged(join(folder, "node_modules/.installed"), [join(folder, "package-lock.json")], () => {
    console.error(note);
    npm("ci", "--prefix", folder, "--include=dev", "--no-audit", "--no-fund", ...flags);
  });
}

install(".", "Installing. Where SQLite has to be compiled, this takes about two minutes.");
whenChanged("dist/.built", ["package-lock.json", "tsconfig.json", "vite.config.ts", ...filesIn("src")], () =>
  npm("run", "build"),
);
if (process.argv.includes("--tests"))
  install("test/adk-client", "Installing Google's ADK client for the tests.", "--ignore-scripts");
