import { mkdir } from "node:fs/promises";
import { dirname } from "node:path";
import type { Config } from "../config.js";
import type { Core } from "../core.js";
import { type ActionContext, ActionError } from "../engine/action.js";
import type { RunEvent } from "../engine/events.js";
import type { RunObserver } from "../engine/types.js";
import { CountersignError } from "../errors.js";
import { interpolateText } from "../flow/expression.js";
import { decodeText } from "../text/decode.js";
import { readBytes, readTail, writeBytes } from "./file-io.js";
import { type FilePath, onFile, openFiles } from "./paths.js";

const MEMORY_JOB = "memory";
const MEMORY_BYTES = 64 * 1024;
const SUMMARY_CHARS = 400;

export interface Document {
  name: string;
  text: string;
}

interface Owner {
  runId: string;
  flow: string;
  requester: string;
}

type MemoryJob = Owner & { memory: string; lines: string[] };

function memoryName(memory: string, { runId, flow, requester }: Owner): string {
  return interpolateText(memory, {
    run: { id: runId, flow },
    requester: { id: requester },
    inputs: {},
    requested: {},
    vars: {},
    step: () => undefined,
    stepIds: () => [],
  });
}

/** The run's id and the event's position make each line unique. */
function summaries(runId: string, events: RunEvent[], firstPosition: number): string[] {
  return events.flatMap((event, index) => {
    if (event.type !== "step_ended") return [];
    const { status, output, error } = event.outcome;
    const whole = JSON.stringify(error?.message ?? output ?? null);
    const summary = whole.length > SUMMARY_CHARS ? `${whole.slice(0, SUMMARY_CHARS)}…` : whole;
    // Through UTF-8 and back, so that a character cut in half reads the same from the file.
    const line = `- ${event.step} ${status}: ${summary} (${runId} #${firstPosition + index})\n`;
    return [Buffer.from(line).toString()];
  });
}

/** The end of the memory file, and those of `lines` that have yet to reach it. */
async function recall(file: FilePath, lines: string[]): Promise<{ written: string; missing: string }> {
  const written = await readTail(file, MEMORY_BYTES).catch((error: NodeJS.ErrnoException) => {
    if (error.code === "ENOENT") return "";
    throw error;
  });
  const present = new Set(written.split(/(?<=\n)/));
  const missing = lines.slice(lines.findLastIndex((line) => present.has(line)) + 1).join("");
  return { written, missing: missing && /[^\n]$/.test(written) ? `\n${missing}` : missing };
}

/** What a model step gets to read: the files in its `uses`, then the flow's memory file. */
export async function readDocuments(
  { config, engine }: Pick<Core, "config" | "engine">,
  { uses, flow, runId, requester }: Pick<ActionContext, "uses" | "flow" | "runId" | "requester">,
): Promise<Document[]> {
  if (uses.length === 0 && !flow.memory) return [];
  const files = await openFiles(config);
  const documents: Document[] = [];
  for (const name of uses) {
    const bytes = await onFile(name, async () => readBytes(await files.locate(name, "read")));
    documents.push({ name, text: decodeText(bytes, name) });
  }
  if (flow.memory) {
    const name = memoryName(flow.memory, { runId, flow: flow.name, requester: requester.id });
    // The job that writes the step before this one may not have run yet.
    const lines = summaries(runId, await engine.events(runId), 0);
    const { written, missing } = await onFile(name, async () =>
      recall(await files.locate(name, "read"), lines),
    );
    if (written || missing) documents.push({ name, text: written + missing.slice(-MEMORY_BYTES) });
  }
  return documents;
}

async function remember(config: Config, job: MemoryJob): Promise<void> {
  const name = memoryName(job.memory, job);
  await onFile(name, async () => {
    const file = await (await openFiles(config)).locate(name, "write");
    await mkdir(dirname(file.real), { recursive: true });
    const { missing } = await recall(file, job.lines);
    if (missing) await writeBytes(file, Buffer.from(missing), { append: true });
  });
}

/** Appends a line for each finished step to the flow's `memory` file. */
export function keepMemory({ config, engine, store, log }: Core): void {
  const queue: RunObserver = async (tx, { run, flow: { memory = "" }, events }) => {
    const lines = summaries(run.id, events, run.version - events.length);
    if (lines.length === 0) return;
    const payload: MemoryJob = { runId: run.id, flow: run.flow, requester: run.requester, memory, lines };
    await tx.jobs.add({ kind: MEMORY_JOB, lane: `memory:${memory}`, payload });
  };
  engine.observe(queue, ({ flow }) => Boolean(flow.memory));

  store.handle<MemoryJob>(MEMORY_JOB, (job) =>
    remember(config, job).catch((error) => {
      const hopeless =
        error instanceof CountersignError || (error instanceof ActionError && error.options.final);
      if (!hopeless) throw error;
      log.warn({ runId: job.runId }, `The memory file was not written: ${error.message}`);
    }),
  );
}
