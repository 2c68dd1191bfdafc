import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";

const here = (name) => fileURLToPath(new URL(name, import.meta.url));

/** One process of the service, standing by until it is told to start. `log` is a file descriptor. */
export function spawnLife(bundle, env, log) {
  // A process that lives for a second gains nothing from the optimising compilers.
  const flags = ["--no-opt", "--liftoff-only", "--single-threaded-gc", "--require", here("preload.cjs")];
  const child = spawn(process.execPath, [...flags, here("boot.cjs"), bundle], {
    env,
    stdio: ["ignore", "pipe", log, "ipc"],
    // Out of reach of Ctrl-C, which is meant for the harness.
    detached: true,
  });
  let output = "";
  child.stdout.on("data", (chunk) => {
    output += chunk;
    life.url = output.match(/http:\S+(?=\n)/)?.[0];
  });
  const life = {
    pid: child.pid,
    url: undefined,
    over: false,
    tripped: () => output.includes("tripped"),
    ended: once(child, "close").then(([, signal]) => {
      life.over = true;
      return signal;
    }),
    kill() {
      child.kill("SIGKILL");
      return life.ended;
    },
    /** `{ start: { aim } }` starts the service, `{ jump: ms }` moves its clock, `{ keepCode: true }` saves its code. */
    async tell(message) {
      child.send(message, () => {});
      await Promise.race([once(child, "message"), life.ended]);
    },
  };
  return life;
}
