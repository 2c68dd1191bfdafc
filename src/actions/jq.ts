import { once } from "node:events";
import { createRequire } from "node:module";
import { Worker } from "node:worker_threads";
import { type Action, type ActionContext, ActionError } from "../engine/action.js";
import type { Json, JsonObject } from "../json.js";
import { inMegabytes, LIMITS, MB } from "../limits.js";
import { ANY, duration, NAME, params, refusal, refuseSplicing, timerMs } from "./params.js";

const MEMORY_MB = 256;
/** Arguments go on jq's small stack. */
const ARGS_KB = 64;
const IDLE_MS = 10_000;

// Source text, so that it runs alike from TypeScript and from the build. A worker's resourceLimits
// leave out WebAssembly memory, which is why `grow` is capped by hand.
const WORKER = `
const { parentPort, workerData } = require("node:worker_threads");
console.error = () => {}; // The service's standard error holds only its JSON log.
const grow = WebAssembly.Memory.prototype.grow;
WebAssembly.Memory.prototype.grow = function (pages) {
  if (this.buffer.byteLength + pages * 65536 > workerData.memoryBytes) throw new RangeError("out of memory");
  return grow.call(this, pages);
};
require(workerData.library).loadJq().then((jq) => {
  parentPort.on("message", ({ input, filter, flags }) => {
    const { stdout, stderr, exitCode } = jq.raw(input, filter, flags);
    const fits = stdout.length <= workerData.outputBytes;
    parentPort.postMessage({ stdout: fits ? stdout : null, stderr: stderr.slice(0, 2000), exitCode });
  });
  parentPort.postMessage("ready");
});`;

type Query = { filter: string; data?: Json; args?: JsonObject; timeout: string };

interface Answer {
  /** Null when it is over the limit. */
  stdout: string | null;
  stderr: string;
  exitCode: number;
}

async function startWorker(): Promise<Worker> {
  const worker = new Worker(WORKER, {
    eval: true,
    execArgv: [],
    env: {},
    resourceLimits: { maxOldGenerationSizeMb: MEMORY_MB },
    workerData: {
      library: createRequire(import.meta.url).resolve("jq-wasm"),
      memoryBytes: MEMORY_MB * MB,
      outputBytes: LIMITS.stepOutputBytes,
    },
  });
  // A query hears its own error. One from a worker that is being ended has nobody left to tell.
  worker.on("error", () => {});
  await once(worker, "message");
  worker.unref();
  return worker;
}

/** Runs one query at a time in a thread, which is ended if the query runs away. */
class JqThread {
  private worker?: Worker;
  private queue: Promise<unknown> = Promise.resolve();
  private idle?: NodeJS.Timeout;

  run(query: Query, signal: AbortSignal): Promise<Answer> {
    const answer = this.queue.then(() => this.ask(query, signal));
    this.queue = answer.catch(() => {});
    return answer;
  }

  private end(): void {
    void this.worker?.terminate();
    this.worker = undefined;
  }

  private async ask(
    { filter, data = null, args = {}, timeout }: Query,
    signal: AbortSignal,
  ): Promise<Answer> {
    const ms = timerMs(timeout);
    signal.throwIfAborted();
    clearTimeout(this.idle);
    this.worker ??= await startWorker();
    const late = new AbortController();
    const timer = setTimeout(() => late.abort(), ms);
    try {
      const named = Object.entries(args).flatMap(([name, value]) => [
        "--argjson",
        name,
        JSON.stringify(value),
      ]);
      // The space keeps a filter such as `-1` from being read as an option.
      this.worker.postMessage({ input: JSON.stringify(data), filter: ` ${filter}`, flags: ["-c", ...named] });
      const [answer] = await once(this.worker, "message", { signal: AbortSignal.any([signal, late.signal]) });
      return answer;
    } catch {
      this.end();
      signal.throwIfAborted();
      if (late.signal.aborted)
        throw new ActionError("timeout", `The jq filter ran for more than ${timeout}.`);
      throw refusal("jq_failed", `jq stopped, most likely at its limit of ${MEMORY_MB} MB of memory.`);
    } finally {
      clearTimeout(timer);
      this.idle = setTimeout(() => this.end(), IDLE_MS).unref();
    }
  }
}

export function jqAction(): Action {
  const thread = new JqThread();
  return {
    name: "jq",
    description: "Reshape `data` with a jq filter.",
    effect: "read",
    input: params(
      { filter: { ...NAME, maxLength: 16_000 } },
      {
        data: ANY,
        args: { type: "object", propertyNames: { pattern: "^[A-Za-z_]\\w*$" } },
        timeout: duration("5s"),
      },
    ),
    verbatim: ["filter"],
    async run(query: Query, { parts, signal }: ActionContext) {
      refuseSplicing(parts.filter, "filter", "Pass the value in `args`, and read it as $name.");
      if (Buffer.byteLength(JSON.stringify(query.args ?? {})) > ARGS_KB * 1024)
        throw refusal(
          "invalid_input",
          `args are over the limit of ${ARGS_KB} KB. Pass large values in data.`,
        );
      const { stdout, stderr, exitCode } = await thread.run(query, signal);
      if (exitCode !== 0) throw refusal("jq_failed", stderr.replace(/ \(at [^)]*\)/, "") || "jq failed.");
      if (stdout === null)
        throw refusal(
          "output_too_large",
          `jq gave more than the limit of ${inMegabytes(LIMITS.stepOutputBytes)}.`,
        );
      const results: Json[] = stdout.split("\n").flatMap((line) => (line ? [JSON.parse(line)] : []));
      return { result: results.length > 1 ? results : (results[0] ?? null) };
    },
  };
}
