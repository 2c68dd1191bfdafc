import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { serve } from "../../src/serve.js";
import { host, ROOT, scratch } from "./app.js";

/** A JSON client. `who` is a person's id in local mode, or `{ token }` in secure mode. */
export function client(urlOf) {
  const call = async (method, path, body = undefined, who = undefined, headers = {}) => {
    const response = await fetch(urlOf() + path, {
      method,
      headers: {
        ...(body === undefined ? {} : { "content-type": "application/json" }),
        ...(typeof who === "string" ? { "x-countersign-user": who } : {}),
        ...(who?.token ? { authorization: `Bearer ${who.token}` } : {}),
        ...headers,
      },
      body: body === undefined ? undefined : JSON.stringify(body),
    });
    const text = await response.text();
    const json = response.headers.get("content-type")?.startsWith("application/json") && text;
    return { status: response.status, headers: response.headers, body: json ? JSON.parse(text) : text };
  };
  return {
    call,
    get: (path, who = undefined) => call("GET", path, undefined, who),
    post: (path, body, who = undefined, headers = {}) => call("POST", path, body, who, headers),
  };
}

/** The whole service in this process, on a loopback port. Takes the options of `testApp`. */
export async function testService(options = {}) {
  const desk = await host(serve, options);
  const url = () => desk.current.url;
  return Object.defineProperty(Object.assign(desk, client(url)), "url", { get: url });
}

// `npm test` builds first and says so; a bare `vitest` runs the source.
export const CLI = process.env.COUNTERSIGN_BUILT
  ? [join(ROOT, "dist/cli/main.js")]
  : ["--import", join(ROOT, "node_modules/tsx/dist/loader.mjs"), join(ROOT, "src/cli/main.ts")];

/** The command line as a real process, with only `env` for settings. */
export function spawnCli(args, env, { cwd = scratch() } = {}) {
  const child = spawn(process.execPath, [...CLI, ...args], { cwd, env: { PATH: process.env.PATH, ...env } });
  const output = { stdout: "", stderr: "" };
  child.stdout.on("data", (chunk) => (output.stdout += chunk));
  child.stderr.on("data", (chunk) => (output.stderr += chunk));
  const ended = once(child, "close").then(([code]) => ({ code, ...output }));
  const kill = (signal = "SIGKILL") => {
    child.kill(signal);
    return ended;
  };
  onTestFinished(async () => void (await kill()));
  return { child, output, ended, kill };
}

export function runCli(args, env, { input = "", ...options } = {}) {
  const { child, ended } = spawnCli(args, env, options);
  child.stdin.end(input);
  return ended;
}

/** `countersign serve` as a real process, for `kill -9` and SIGTERM. Get `env` from `settings()`. */
export async function spawnService(env) {
  const service = spawnCli(["serve"], env);
  const url = await new Promise((resolve, reject) => {
    service.child.stdout.on("data", () => {
      const found = service.output.stdout.match(/http:\/\/127\.0\.0\.1:\d+/);
      if (found) resolve(found[0]);
    });
    service.ended.then(({ stderr }) => reject(new Error(`The service did not start: ${stderr}`)));
  });
  return { ...service, url, ...client(() => url) };
}
