// Installs the package as a user would. It needs no test runner.
import { execFile } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const NOT_SOURCE = ["node_modules", "dist", "data", "test", "bench", ".git", ".env"];

export const readJson = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));

/** The environment without what `npm test` added, which would point the inner npm at this checkout. */
export function usersEnv(more = {}) {
  const own = /^(npm_(package|lifecycle|command|config_local_prefix)|NODE_ENV|NODE_PATH|GIT_)/;
  const path = process.env.PATH.split(delimiter).filter((dir) => !dir.endsWith(".bin"));
  const kept = Object.entries(process.env).filter(([name]) => !own.test(name));
  return { ...Object.fromEntries(kept), PATH: path.join(delimiter), ...more };
}

/** Gives its standard output, or throws with all that it said. */
export async function run(cwd, env, command, ...args) {
  try {
    return (await promisify(execFile)(command, args, { cwd, env, maxBuffer: 2 ** 26 })).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

/** The work tree as it is now, committed or not. */
export function copySource(to) {
  for (const name of readdirSync(ROOT).filter((entry) => !NOT_SOURCE.includes(entry)))
    cpSync(join(ROOT, name), join(to, name), { recursive: true });
}

export async function pack(source, destination) {
  const printed = await run(source, usersEnv(), "npm", "pack", "--json", "--pack-destination", destination);
  const [{ filename, files }] = JSON.parse(printed);
  return { tarball: join(destination, filename), files };
}

/**
 * Offers this checkout's compiled SQLite as the prebuilt one, and gives the setting that says so. Its
 * install script still has to run, but neither downloads nor compiles.
 */
export async function offerCompiledSqlite(dir) {
  const from = join(ROOT, "node_modules/better-sqlite3");
  const { version } = readJson(from, "package.json");
  const musl = process.platform === "linux" && !process.report.getReport().header.glibcVersionRuntime;
  const target = `v${process.versions.modules}-${process.platform}${musl ? "musl" : ""}-${process.arch}`;
  const archive = join(dir, `better-sqlite3-v${version}-node-${target}.tar.gz`);
  await run(from, process.env, "tar", "-czf", archive, "build/Release/better_sqlite3.node");
  return { npm_config_better_sqlite3_local_prebuilds: dir };
}

/**
 * Installs `spec` in a new project. With `locked`, npm prefers this checkout's versions, which are in its
 * cache. It still keeps only what the package asks for.
 */
export async function install(dir, spec, env, { locked = false } = {}) {
  mkdirSync(dir, { recursive: true });
  writeFileSync(join(dir, "package.json"), JSON.stringify({ private: true, type: "module" }));
  if (locked) {
    const { lockfileVersion, packages } = readJson(ROOT, "package-lock.json");
    const used = Object.entries(packages).filter(([path, { dev }]) => path && !dev);
    const lock = { lockfileVersion, packages: { "": {}, ...Object.fromEntries(used) } };
    writeFileSync(join(dir, "package-lock.json"), JSON.stringify(lock));
  }
  await run(dir, env, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", spec);
}
