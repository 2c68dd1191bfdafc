import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { settings, writeFiles } from "../support/app.js";
import { CLI, runCli, spawnCli, spawnService } from "../support/service.js";
import { CLAIM, QUESTIONS, shell } from "./shell.js";

// On a busy machine a process can take minutes to start. These only end a test that hangs.
const STARTING = { timeout: 180_000 };
vi.setConfig({ testTimeout: 240_000 });

/** Notes its process id in FILES_DIR, and runs until the file `go` is there. */
const WORK = {
  id: "work",
  action: "shell.exec",
  with: {
    command: "sh",
    args: ["-c", "echo $$ >> pids; while [ ! -e go ] && [ -e pids ]; do sleep 0.05; done"],
  },
};
const MARK = { id: "mark", action: "fs.append", with: { path: "marks", content: "x" } };

function workshop(files) {
  const env = settings({ files, env: { SHELL_ALLOW: "sh", LOG_LEVEL: "error", VAULT_KEY: 'pass"phrase' } });
  const folder = join(env.DATA_DIR, "files");
  const read = (name) => (existsSync(join(folder, name)) ? readFileSync(join(folder, name), "utf8") : "");
  return {
    env,
    read,
    release: () => writeFiles(folder, { go: "" }),
    async started() {
      await expect.poll(() => read("pids"), STARTING).toContain("\n");
      return Number.parseInt(read("pids"), 10);
    },
  };
}

test("serve says what is connected, outlives a stray rejection, stands alone and finishes what is in hand", async () => {
  const stray =
    'export default { description: "Careless.", run() { console.log("chatter"); Promise.reject(new Error("stray " + process.env.VAULT_KEY)); return {}; } };';
  const { env, started, release, read } = workshop({
    "claim.yaml": CLAIM,
    "tools/careless.js": stray,
    "job.json": { name: "job", steps: [{ id: "a", action: "careless" }, WORK] },
  });
  const service = await spawnService(env);
  await expect
    .poll(() => service.output.stdout)
    .toMatch(
      /Mode +local[\s\S]*Model +not connected.*GOOGLE_API_KEY[\s\S]*Telegram +not connected[\s\S]*claim, job/,
    );
  const { run_id } = (await service.post("/api/runs?wait=0", { flow: "job" })).body;
  await started();
  await expect.poll(() => service.output.stderr).toMatch(/chatter[\s\S]*stray \[secret\]/);

  const countersign = shell(env);
  expect(await countersign("serve")).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining(service.url),
  });
  service.kill("SIGTERM");
  await expect.poll(() => service.output.stdout).toContain("Stopping");
  release();
  expect((await service.ended).code).toBe(0);
  expect((await countersign(`status ${run_id}`)).code).toBe(0);
  expect(read("pids").trim().split("\n")).toHaveLength(1);
});

test("cancel from another process ends a running command", async () => {
  const { env, started } = workshop({ "job.json": { name: "job", steps: [WORK] } });
  const running = spawnCli(["run", "job", "--json"], env);
  const pid = await started();
  await expect.poll(() => running.output.stderr).toContain("work: started");
  expect((await shell(env)(`cancel ${running.output.stderr.match(/r_\w+/)[0]}`)).code).toBe(0);
  const { code, stdout } = await running.ended;
  expect([code, JSON.parse(stdout).status]).toEqual([1, "cancelled"]);
  await expect.poll(() => spawnSync("kill", ["-0", `${pid}`], { shell: true }).status).not.toBe(0);
});

test("after kill -9, reading moves nothing, and resume --all goes on with the run's own definition", async () => {
  const { env, started, release, read } = workshop({
    "job.json": { name: "job", steps: [MARK, { ...WORK, on_crash: "retry" }], reply: "As it began." },
  });
  const running = spawnCli(["run", "job"], env);
  await started();
  await running.kill();
  release();
  writeFiles(env.FLOWS_DIR, { "job.json": { name: "job", steps: [MARK], reply: "Changed." } });

  const countersign = shell(env);
  const [{ run_id }] = (await countersign("list runs --json")).json.runs;
  expect(await countersign(`status ${run_id}`)).toMatchObject({
    code: 3,
    stdout: expect.stringContaining("countersign resume"),
  });
  expect(await countersign("resume --all")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("As it began."),
  });
  expect([read("marks"), read("pids").trim().split("\n").length]).toEqual(["x", 2]);
});

// BSD's `script` takes other arguments.
const hasScript = /util-linux/.test(`${spawnSync("script", ["--version"]).stdout}`);

test.runIf(hasScript)("a real terminal is prompted, and Ctrl-C leaves the question open", async () => {
  const env = settings({ files: { "questions.json": QUESTIONS } });
  const command = [process.execPath, ...CLI, "run", "questions"].map((word) => `'${word}'`).join(" ");
  const child = spawn("script", ["-qec", command, "/dev/null"], {
    cwd: env.DATA_DIR,
    env: { PATH: process.env.PATH, ...env },
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  const ended = once(child, "close");
  let screen = "";
  child.stdout.on("data", (text) => (screen += text));
  for (const [prompt, keys] of [
    ["Choice: ", "small\r"],
    ["count: ", "\x03"],
  ]) {
    await expect.poll(() => screen, STARTING).toContain(prompt);
    child.stdin.write(keys);
  }
  expect((await ended)[0]).toBe(3);
  expect(screen).toMatch(/size: completed[\s\S]*countersign answer t_/);
});

test("a usage error leaves the process with exit code 2", async () => {
  expect(await runCli(["run", "--nope"], {})).toMatchObject({
    code: 2,
    stdout: "",
    stderr: expect.stringContaining("--help"),
  });
});
