import type { Base } from "../core.js";
import type { Actions } from "../engine/action.js";
import { CountersignError } from "../errors.js";
import { formatProblem, type Problem, ProblemsError } from "../flow/problems.js";
import { accepted, checkFlow, type FlowContext } from "../flow/read.js";
import type { FlowDefinition } from "../flow/types.js";
import type { Actor, People } from "../people/types.js";
import type { Tx } from "../store/types.js";
import { nearest, quoted } from "../text/near.js";
import { oneAtATime, type Watcher, watchFolder } from "../text/watch.js";
import { define, requireUnchanged, rollBack, setDeleted } from "./changes.js";
import { diffSources } from "./diff.js";
import { holdsFlow, readFolder, storeFolder } from "./folder.js";
import { type Author, CATALOG, readHeads, readSource, readVersions } from "./history.js";
import type { Catalog, FlowEntry, FlowFilter, FlowSource, Guard } from "./types.js";

type Parts = Base & { actions: Actions; people: People };

/** A notice between nodes is lost while a connection is down, so the store is also read this often. */
const REFRESH_EVERY_MS = 30_000;

function matches({ flow, deleted }: FlowEntry, filter: FlowFilter): boolean {
  const text = `${flow.name} ${flow.description ?? ""}`.toLowerCase();
  return (
    deleted === Boolean(filter.deleted) &&
    (!filter.tag || (flow.tags ?? []).some((tag) => tag.toLowerCase() === filter.tag?.toLowerCase())) &&
    text.includes(filter.search?.toLowerCase() ?? "")
  );
}

/** The store holds the truth. This keeps a copy of each flow's latest version, so that `get` needs no await. */
class StoredCatalog implements Catalog {
  private known = new Map<string, FlowEntry>();
  private refused: Problem[] = [];
  /** Each warning is logged once, not at every reload. */
  private readonly logged = new Set<string>();
  private folderExists = true;
  private readonly listeners: (() => void)[] = [];
  private readonly inTurn = oneAtATime();
  private watching?: { watcher: Watcher; timer: NodeJS.Timeout; unlisten(): void };

  constructor(private readonly parts: Parts) {}

  get = (name: string): FlowDefinition | undefined => {
    const entry = this.known.get(name);
    return entry?.deleted ? undefined : entry?.flow;
  };

  require = (name: string): FlowDefinition => {
    const { flow, deleted } = this.entry(name);
    if (!deleted) return flow;
    throw new CountersignError(
      "not_found",
      "unknown_flow",
      `The flow "${name}" was deleted. An admin can restore it.`,
    );
  };

  list = (): FlowDefinition[] => this.entries().map(({ flow }) => flow);

  entries(filter: FlowFilter = {}): FlowEntry[] {
    const found = [...this.known.values()].filter((entry) => matches(entry, filter));
    return filter.sort === "updated" ? found.sort((a, b) => b.updatedAt - a.updatedAt) : found;
  }

  entry(name: string): FlowEntry {
    const entry = this.known.get(name);
    if (entry) return entry;
    const names = this.list().map((flow) => flow.name);
    const [near] = nearest(name, names);
    const listed = `The flows are: ${names.slice(0, 30).join(", ")}${names.length > 30 ? ", …" : "."}`;
    const fix =
      names.length === 0
        ? "Add a flow file to FLOWS_DIR."
        : `${near ? `Did you mean "${near}"? ` : ""}${listed}`;
    throw new CountersignError("not_found", "unknown_flow", `There is no flow ${quoted(name)}. ${fix}`);
  }

  async versions(name: string) {
    return readVersions(this.parts.store.read, this.entry(name).name);
  }

  async source(name: string, version?: number): Promise<FlowSource> {
    const latest = this.entry(name).version;
    const source = await readSource(this.parts.store.read, name, version ?? latest);
    if (source) return source;
    throw new CountersignError(
      "not_found",
      "unknown_version",
      `The flow "${name}" has no version ${version}. Its versions go from 1 to ${latest}.`,
    );
  }

  async diff(name: string, from?: number, to?: number): Promise<string> {
    const after = await this.source(name, to);
    const first = from === undefined && after.version === 1;
    return diffSources(name, first ? undefined : await this.source(name, from ?? after.version - 1), after);
  }

  private context(): FlowContext {
    return { actions: this.parts.actions, directory: this.parts.people.directory(), flows: this };
  }

  check(source: unknown, file?: string) {
    return checkFlow(source, { ...this.context(), file });
  }

  async define(
    source: unknown,
    actor: Actor,
    { overwrite = false, name, ...guard }: Parameters<Catalog["define"]>[2] = {},
  ) {
    this.parts.people.requireAdmin(actor, "define a flow");
    const read = accepted(checkFlow(source, { ...this.context(), name }));
    return this.change(read.flow.name, actor, guard, (tx, author) =>
      define(tx, read, source, author, overwrite),
    );
  }

  async rollback(name: string, version: number, actor: Actor, guard: Guard = {}) {
    this.mayChange(name, actor, "roll back a flow");
    const source = await this.source(name, version);
    const { warnings } = accepted(this.check(source.flow));
    return this.change(name, actor, guard, (tx, author) => rollBack(tx, source, warnings, author));
  }

  async delete(name: string, actor: Actor, guard: Guard = {}) {
    this.mayChange(name, actor, "delete a flow");
    return this.change(name, actor, guard, (tx, author) => setDeleted(tx, name, true, author));
  }

  async restore(name: string, actor: Actor, guard: Guard = {}) {
    this.mayChange(name, actor, "restore a flow");
    accepted(this.check(this.entry(name).flow));
    return this.change(name, actor, guard, (tx, author) => setDeleted(tx, name, false, author));
  }

  private mayChange(name: string, actor: Actor, what: string): void {
    this.parts.people.requireAdmin(actor, what);
    const { file } = this.entry(name);
    // An older version may have fewer gates, and a model must not be able to choose it.
    if (!file || !(actor.agent || actor.channel === "mcp")) return;
    throw new CountersignError(
      "forbidden",
      "flow_in_file",
      `The flow "${name}" is defined by ${file}, so only a person may change it.`,
    );
  }

  private async change(
    name: string,
    actor: Actor,
    guard: Guard,
    work: (tx: Tx, author: Author) => Promise<void>,
  ): Promise<FlowEntry> {
    await this.locked(async (tx) => {
      await requireUnchanged(tx, name, guard);
      await work(tx, { at: this.parts.clock.now(), person: actor.id, channel: actor.channel });
    });
    await this.inTurn(() => this.refresh());
    return this.entry(name);
  }

  private locked(work: (tx: Tx) => Promise<void>): Promise<void> {
    return this.parts.store.transaction(async (tx) => {
      await tx.lock(CATALOG);
      await work(tx);
    });
  }

  private async refresh(): Promise<void> {
    const { read } = this.parts.store;
    const known = new Map<string, FlowEntry>();
    const heads = await readHeads(read);
    for (const { name, version, updatedAt, warnings, deleted = false, file } of heads.values()) {
      if (file && !this.folderExists) continue;
      const held = this.known.get(name);
      const flow = held?.version === version ? held.flow : (await readSource(read, name, version))?.flow;
      if (flow) known.set(name, { name, flow, version, updatedAt, file: file?.name, deleted, warnings });
    }
    const summary = (entries: Map<string, FlowEntry>): string =>
      [...entries.values()].map(({ name, version, deleted }) => [name, version, deleted]).join();
    const changed = summary(known) !== summary(this.known);
    this.known = known;
    for (const listener of changed ? this.listeners : []) {
      try {
        listener();
      } catch (err) {
        this.parts.log.error({ err }, "A listener for flow changes failed");
      }
    }
  }

  private async readFiles(strict: boolean): Promise<void> {
    const { config, clock, log } = this.parts;
    // Deleted flows count as callable, or deleting one would stop the next start.
    const stored = [...this.known.values()].map(({ flow }) => flow);
    const folder = await readFolder(config.flowsDir, this.context(), stored);
    this.refused = folder?.errors ?? [];
    if (strict && this.refused.length > 0) throw new ProblemsError("invalid_flow", this.refused);
    for (const problem of this.refused)
      log.error(`${formatProblem(problem)} Until it is mended, any earlier version stays in use.`);
    for (const line of folder?.good.flatMap(({ warnings }) => warnings.map(formatProblem)) ?? []) {
      if (!this.logged.has(line)) log.warn(line);
      this.logged.add(line);
    }
    // A node or a command without the folder sees no file's flow, but takes none from the others.
    this.folderExists = folder !== undefined;
    if (folder) await this.locked((tx) => storeFolder(tx, folder, clock.now()));
    await this.refresh();
  }

  async load(): Promise<void> {
    if (this.watching) return this.inTurn(() => this.readFiles(false));
    const { config, store, log } = this.parts;
    const onError = (err: unknown): void => log.error({ err }, "The flows could not be read again");
    const refresh = (): void => void this.inTurn(() => this.refresh()).catch(onError);
    this.watching = {
      watcher: await watchFolder(config.flowsDir, { only: holdsFlow, onChange: () => this.load(), onError }),
      timer: setInterval(refresh, REFRESH_EVERY_MS).unref(),
      unlisten: store.listen(CATALOG, refresh),
    };
    try {
      await this.inTurn(() => this.refresh().then(() => this.readFiles(true)));
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  problems = (): Problem[] => this.refused;

  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }

  async close(): Promise<void> {
    this.watching?.unlisten();
    clearInterval(this.watching?.timer);
    await this.watching?.watcher.close();
    this.watching = undefined;
    await this.inTurn(async () => {});
  }
}

export function createCatalog(parts: Parts): Catalog {
  return new StoredCatalog(parts);
}
