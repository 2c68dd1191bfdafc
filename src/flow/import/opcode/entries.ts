import { quoted, suggest } from "../../../text/near.js";
import type { Path } from "../../problems.js";
import type { Step } from "../../types.js";
import type { Translation } from "../translation.js";
import type { Config, SourceStep, StepType } from "./source.js";

/** A step of the source, in its place among the others. */
export interface Entry {
  source: SourceStep;
  type: StepType;
  /** The native id. */
  id: string;
  path: Path;
  /** The list that it stands in. */
  list: EntryList;
  lists: EntryList[];
  /** What it was translated to: once in its own place, and once more for each step that falls back on it. */
  made: Step[];
}

export interface EntryList {
  /** Its part of a nested step's id: a branch, `branch_0`, or `iter_` in a loop. */
  label: string;
  owner?: Entry;
  entries: Map<string, Entry>;
}

export const configOf = <T extends StepType>(entry: Entry, _type: T) => entry.source.config as Config<T>;

function innerLists(entry: Entry): [label: string, path: Path, steps: SourceStep[]][] {
  if (entry.type === "loop") return [["iter_", ["body"], configOf(entry, "loop").body]];
  if (entry.type === "parallel")
    return configOf(entry, "parallel").branches.map((steps, i) => [`branch_${i}`, ["branches", i], steps]);
  if (entry.type !== "condition") return [];
  const { branches, default: otherwise } = configOf(entry, "condition");
  const lists: ReturnType<typeof innerLists> = Object.entries(branches ?? {}).map(([name, steps]) => [
    name,
    ["branches", name],
    steps ?? [],
  ]);
  return otherwise ? [...lists, ["default", ["default"], otherwise]] : lists;
}

/** Outer steps are named before inner ones, so they keep their ids. */
export function entriesOf(
  steps: [SourceStep, Path][],
  translation: Translation,
  place: Omit<EntryList, "entries"> = { label: "" },
): EntryList {
  const list: EntryList = { ...place, entries: new Map() };
  for (const [source, path] of steps) {
    if (list.entries.has(source.id))
      translation.error(
        [...path, "id"],
        "duplicate_id",
        `Two steps are called ${quoted(source.id)}. Rename one.`,
      );
    const id = translation.id(source.id);
    list.entries.set(source.id, {
      source,
      type: source.type ?? "action",
      id,
      path,
      list,
      lists: [],
      made: [],
    });
  }
  for (const owner of list.entries.values()) {
    owner.lists = innerLists(owner).map(([label, keys, inner]) => {
      const placed = inner.map((step, i): [SourceStep, Path] => [
        step,
        [...owner.path, "config", ...keys, i],
      ]);
      return entriesOf(placed, translation, { label, owner });
    });
  }
  return list;
}

/** Top-level steps by the depth of their dependencies. */
export function levelsOf({ entries }: EntryList, translation: Translation): Entry[][] {
  const waiting = new Map<Entry, number>();
  const dependants = new Map([...entries.values()].map((entry) => [entry, [] as Entry[]]));
  for (const entry of entries.values()) {
    const seen = new Set<string>();
    for (const [i, id] of (entry.source.depends_on ?? []).entries()) {
      const [needed, path] = [entries.get(id), [...entry.path, "depends_on", i]];
      if (!needed)
        translation.error(
          path,
          "unknown_step",
          `There is no step ${quoted(id)}. ${suggest(id, entries.keys())}`,
        );
      else if (seen.has(id))
        translation.error(path, "duplicate_id", `${quoted(id)} is listed twice. Remove one.`);
      else {
        seen.add(id);
        dependants.get(needed)?.push(entry);
      }
    }
    waiting.set(entry, seen.size);
  }
  const levels: Entry[][] = [];
  let level = [...waiting.keys()].filter((entry) => waiting.get(entry) === 0);
  while (level.length > 0) {
    levels.push(level);
    for (const entry of level) waiting.delete(entry);
    level = level
      .flatMap((entry) => dependants.get(entry) ?? [])
      .filter((entry) => waiting.set(entry, (waiting.get(entry) as number) - 1).get(entry) === 0);
  }
  const stuck = [...waiting.keys()];
  if (stuck[0]) {
    const names = stuck.slice(0, 10).map(({ source }) => quoted(source.id));
    const message = `These steps are in a cycle, or wait for one: ${names.join(", ")}. Remove a dependency.`;
    translation.error([...stuck[0].path, "depends_on"], "cycle", message);
  }
  return [...levels, ...stuck.map((entry) => [entry])];
}
