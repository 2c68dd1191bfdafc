import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

export const machine = () => `${cpus().length} cores (${cpus()[0].model}), Node ${process.versions.node}`;

export function percentile(values, p) {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor((sorted.length * p) / 100))];
}

export const median = (values) => percentile(values, 50);

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export async function inScratch(work) {
  const folder = mkdtempSync(join(tmpdir(), "countersign-bench-"));
  try {
    return await work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

export const bytesIn = (folder) =>
  readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);

/** Calls `work` with 0 to `count - 1`, so many at a time. */
export async function inParallel(count, atOnce, work) {
  let next = 0;
  const loop = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: atOnce }, loop));
}

/** The built service, as a real process on a loopback port. */
export async function startService({ flowsDir, dataDir }, settings = {}) {
  const env = { PORT: "0", LOG_LEVEL: "warn", FLOWS_DIR: flowsDir, DATA_DIR: dataDir, ...settings };
  const child = spawn(process.execPath, [join(ROOT, "dist/cli/main.js"), "serve"], {
    env,
    cwd: flowsDir,
    stdio: ["ignore", "pipe", "inherit"],
  });
  const exited = once(child, "exit");
  const url = await new Promise((resolve, reject) => {
    child.stdout.on("data", (text) => {
      const [address] = /http:\/\/127\.0\.0\.1:\d+/.exec(text) ?? [];
      if (address) resolve(address);
    });
    exited.then(() => reject(new Error("The service did not start.")));
  });
  return {
    async call(path, who, body) {
      const headers = { "x-countersign-user": who, "content-type": "application/json" };
      const reply = await fetch(url + path, {
        method: body ? "POST" : "GET",
        headers,
        body: JSON.stringify(body),
      });
      if (!reply.ok) throw new Error(`${path} gave ${reply.status}: ${await reply.text()}`);
      return reply.json();
    },
    residentMb: () => Number(execFileSync("ps", ["-o", "rss=", "-p", String(child.pid)])) / 1024,
    stop: () => child.kill() && exited,
  };
}

export const readJson = (path) => JSON.parse(readFileSync(join(ROOT, path), "utf8"));

/** A Markdown table. Numbers get three significant digits or more. */
export function table(head, rows) {
  const cell = (value) =>
    typeof value === "number"
      ? value.toLocaleString("en-US", { maximumFractionDigits: value < 10 ? 2 : value < 100 ? 1 : 0 })
      : value;
  console.log(
    [head, head.map(() => "---"), ...rows].map((row) => `| ${row.map(cell).join(" | ")} |`).join("\n"),
    "\n",
  );
}
