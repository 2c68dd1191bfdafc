import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import type { Readable } from "node:stream";

const POSIX = process.platform !== "win32";
/** How long output is awaited from something that left the process group and kept the pipes. */
const DRAIN_MS = 2_000;

export interface Command {
  /** An absolute path. */
  program: string;
  args: string[];
  cwd: string;
  env: Record<string, string>;
  stdin: string;
  timeoutMs: number;
  /** For stdout and stderr together. */
  outputBytes: number;
  memoryMb: number;
  cpuSeconds: number;
}

export interface Exit {
  stdout: string;
  stderr: string;
  code: number | null;
  signal: NodeJS.Signals | null;
  /** Why it was ended from here. */
  stopped?: "timeout" | "output" | "abort";
}

/** Caps the data segment, not the address space, of which Node, Go and Java reserve gigabytes unused. */
function limited({ program, args, memoryMb, cpuSeconds }: Command): [string, string[]] {
  if (process.platform !== "linux") return [program, args];
  const limits = `ulimit -c 0; ulimit -d ${memoryMb * 1024}; ulimit -t ${cpuSeconds + 1}; ulimit -S -t ${cpuSeconds}`;
  return ["/bin/sh", ["-c", `${limits}; exec "$@"`, "sh", program, ...args]];
}

function killGroup(child: ChildProcess): void {
  try {
    if (POSIX && child.pid) process.kill(-child.pid, "SIGKILL");
    else child.kill("SIGKILL");
  } catch {
    // Nothing was left of it.
  }
}

/** Ends the group when its input closes, which happens even if the service is killed outright. */
function watchdog(group: number): ChildProcess {
  return spawn("/bin/sh", ["-c", `read _; kill -s KILL -- -${group}`], {
    detached: true,
    env: {},
    stdio: ["pipe", "ignore", "ignore"],
  }).on("error", () => {});
}

/** Runs a command in a process group of its own, and leaves nothing of that group running. */
export async function runCommand(command: Command, signal: AbortSignal): Promise<Exit> {
  signal.throwIfAborted();
  const child = spawn(...limited(command), { cwd: command.cwd, env: command.env, detached: POSIX });
  await once(child, "spawn");
  const guard = POSIX && child.pid ? watchdog(child.pid) : undefined;

  let stopped: Exit["stopped"];
  const stop = (why: Exit["stopped"]): void => {
    stopped ??= why;
    killGroup(child);
  };
  let size = 0;
  const collect = (stream: Readable): Buffer[] => {
    const chunks: Buffer[] = [];
    stream.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size > command.outputBytes) stop("output");
      else chunks.push(chunk);
    });
    return chunks;
  };
  const [stdout, stderr] = [collect(child.stdout), collect(child.stderr)];
  // A program may exit without reading its input.
  child.stdin.on("error", () => {}).end(command.stdin);

  const abort = () => stop("abort");
  signal.addEventListener("abort", abort);
  if (signal.aborted) abort();
  let timer = setTimeout(() => stop("timeout"), command.timeoutMs);
  child.once("exit", () => {
    killGroup(child);
    guard?.kill("SIGKILL");
    signal.removeEventListener("abort", abort);
    clearTimeout(timer);
    timer = setTimeout(() => {
      child.stdout.destroy();
      child.stderr.destroy();
    }, DRAIN_MS);
  });
  const [code, endedBy] = await once(child, "close");
  clearTimeout(timer);
  const text = (chunks: Buffer[]) => Buffer.concat(chunks).toString();
  return { stdout: text(stdout), stderr: text(stderr), code, signal: endedBy, stopped };
}
