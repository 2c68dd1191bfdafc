import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type App, openApp } from "../app.js";
import { type Folder, readFolder } from "../catalog/folder.js";
import { parseConfig } from "../config.js";
import { type Problem, ProblemsError } from "../flow/problems.js";
import type { FlowContext } from "../flow/read.js";
import type { Cli } from "./cli.js";

export interface OpenFolder {
  app: App;
  /** Undefined when there is no such folder. */
  folder: Folder | undefined;
  /** The built-in actions, and the folder's tools, flows and people. */
  context: FlowContext;
}

/** The flows folder as the service would read it, but with no keys and a scratch store. */
export async function withFolder<T>(cli: Cli, work: (open: OpenFolder) => Promise<T>): Promise<T> {
  await cli.loadEnv();
  const { env } = cli.io;
  const dataDir = await mkdtemp(join(tmpdir(), "countersign-"));
  let app: App | undefined;
  try {
    const config = parseConfig({ FLOWS_DIR: env.FLOWS_DIR, DATA_DIR: dataDir, LOG_LEVEL: "silent" });
    app = await openApp({ ...config, env, keyless: true }, { inspect: true });
    const around = { actions: app.actions, directory: app.people.directory() };
    const folder = await readFolder(config.flowsDir, around, []);
    const flows = new Map(folder?.good.map(({ flow }) => [flow.name, flow]));
    const known = { get: (name: string) => flows.get(name), list: () => [...flows.values()] };
    return await work({ app, folder, context: { ...around, flows: known } });
  } finally {
    await app?.close();
    await rm(dataDir, { recursive: true, force: true });
  }
}

/** What is wrong in the agent files. They name flows, so they are read only once those are right. */
export async function agentErrors({ app, folder }: OpenFolder): Promise<Problem[]> {
  if (folder?.errors.length) return [];
  try {
    await app.flows.load();
    await app.agents.load();
    return [];
  } catch (error) {
    if (error instanceof ProblemsError) return error.problems;
    throw error;
  }
}
