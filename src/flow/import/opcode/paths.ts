import type { Json } from "../../../json.js";
import { quoted, suggest } from "../../../text/near.js";
import type { Path } from "../../problems.js";
import { mapStrings } from "../../template.js";
import type { Fields, Template } from "../../types.js";
import type { Translation } from "../translation.js";
import { constant, member, outputOf, type Piece, placeholder, textTemplate } from "../write.js";
import { configOf, type Entry, type EntryList } from "./entries.js";
import type { Outputs } from "./outputs.js";

export type Key = string | number;

/** What all the paths of one file share. */
export interface World {
  translation: Translation;
  outputs: Outputs;
  inputs: Fields;
  top: EntryList;
  /** Top-level steps that another step falls back on. */
  fallbacks: Set<Entry>;
  readsContext: boolean;
  /** Finding the nearest id is slow, and one text may repeat a mistake many times. */
  hints: Map<Key, string>;
}

/** Where a path stands. */
export interface Place {
  list: EntryList;
  path: Path;
  /** In a fallback's copy of a step, which stands where other steps may not have run yet. */
  moved?: boolean;
}

export const ROOTS = ["steps", "inputs", "workflow", "context", "iter", "loop", "secrets"];
const WORKFLOW = new Map([
  ["run_id", "run.id"],
  ["id", "run.id"],
  ["name", "run.flow"],
]);
const KEY = /\.([^.[\]\s]+)|\[\s*(?:'([^']*)'|"([^"]*)"|(\d{1,9}))\s*\]/gy;

/** The keys of `a.b-c['d.e'][0]`, or undefined if that is not all that the text holds. */
export function keysOf(text: string): Key[] | undefined {
  const found = [...`.${text}`.matchAll(KEY)];
  if (found.reduce((length, [whole]) => length + whole.length, 0) !== text.length + 1) return undefined;
  return found.map(([, name, single, double, index]) => name ?? single ?? double ?? Number(index));
}

function* outward(list: EntryList | undefined): Generator<EntryList> {
  for (let one = list; one; one = one.owner?.list) yield one;
}

/** Finds `parent.<branch>.child`, and notes the pass that each `iter_N` on the way names. */
function nested(
  list: EntryList,
  id: string,
  passes: [EntryList, number][] = [],
): [Entry, typeof passes] | undefined {
  const own = list.entries.get(id);
  if (own) return [own, passes];
  const dot = id.indexOf(".");
  const [owner, rest] = [list.entries.get(id.slice(0, dot)), id.slice(dot + 1)];
  const pass = owner?.type === "loop" ? /^iter_(\d{1,6})\./.exec(rest) : null;
  const inner = dot < 0 ? undefined : owner?.lists.find(({ label }) => pass || rest.startsWith(`${label}.`));
  if (!inner) return undefined;
  if (pass) return nested(inner, rest.slice(pass[0].length), [...passes, [inner, Number(pass[1])]]);
  return nested(inner, rest.slice(inner.label.length + 1), passes);
}

/** OPCODE's variables and `${{ }}`, as they read at one place in a file. */
export class Paths {
  constructor(
    private readonly world: World,
    private readonly place: Place,
  ) {}

  refuse(message: string): string {
    return this.world.translation.refuse(this.place.path, message);
  }

  warn(code: string, message: string): void {
    this.world.translation.warn(this.place.path, code, message);
  }

  /** In an expression, `steps.x` is the output itself. */
  inExpression(keys: Key[]): string {
    const [root, id, ...rest] = keys;
    if (root !== "steps") return this.variable(keys);
    return this.ofStep(id, (entry) => {
      const ownOutput =
        entry.type === "condition" ||
        (entry.type === "parallel" && configOf(entry, "parallel").mode === "race");
      return rest[0] === "output" && !ownOutput ? rest.slice(1) : rest;
    });
  }

  /** In a placeholder, it is `steps.x.output`. */
  inPlaceholder(text: string): string {
    const keys = keysOf(text.trim());
    if (!keys)
      return this.refuse(
        `${quoted(text.trim())} is not a path. Write one such as inputs.name or steps.fetch.output.body.`,
      );
    const [root, id, field, ...rest] = keys;
    if (root !== "steps") return this.variable(keys);
    if (field === "output") return this.ofStep(id, () => rest);
    const [entry] = this.find(String(id)) ?? [];
    if (entry && field === "status" && rest.length === 0 && !entry.source.action?.startsWith("http."))
      return member("steps", entry.id, "status");
    this.warn(
      "path_mended",
      `${quoted(text.trim())} lacks .output, and is read as ${["steps", id, "output", ...keys.slice(2)].join(".")}.`,
    );
    return this.ofStep(id, () => keys.slice(2));
  }

  /** An input that may be left out is null here, where OPCODE has no value at all. */
  isOptional([root, name, more]: Key[]): boolean {
    return root === "inputs" && more === undefined && this.input(name)?.default === null;
  }

  pieces(text: string): Piece[] {
    const [first = "", ...rest] = text.split("${{");
    return [
      first,
      ...rest.flatMap((part): Piece[] => {
        const end = part.indexOf("}}");
        if (end < 0) return [{ expression: this.refuse("A ${{ is never closed. End it with }}.") }];
        const path = part.slice(0, end).trim();
        const keys = keysOf(path) ?? [];
        const value = this.inPlaceholder(path);
        const isText =
          keys[0] === "secrets" ||
          (keys[0] === "inputs" && keys.length === 2 && this.input(keys[1])?.type === "string");
        return [
          { expression: this.isOptional(keys) ? `required(${value}, ${constant(path)})` : value, isText },
          part.slice(end + 2),
        ];
      }),
    ];
  }

  /** Interpolation always gives text. */
  template(value: Json): Template {
    return mapStrings(value, (text) => textTemplate(this.pieces(text)));
  }

  /** The expression of a value that is nothing but one placeholder. */
  lone(value: Json): string | undefined {
    const [before, only, after, more] = typeof value === "string" ? this.pieces(value) : [];
    return typeof only === "object" && !before && !after && more === undefined ? only.expression : undefined;
  }

  /** For a place where text is of no use: a lone placeholder keeps its value's type. */
  typed(value: Json): Template {
    const expression = this.lone(value);
    return expression ? placeholder(expression) : this.template(value);
  }

  private input(name: Key | undefined) {
    return Object.hasOwn(this.world.inputs, String(name)) ? this.world.inputs[String(name)] : undefined;
  }

  private variable([root, ...keys]: Key[]): string {
    const [key, ...rest] = keys;
    if (root === "inputs" || root === "secrets") return member(root, ...keys);
    if (root === "context") {
      this.world.readsContext = true;
      return member("merge(vars.context, run.data)", ...keys);
    }
    if (root === "workflow") {
      if (key === undefined) return '{"run_id": run.id}';
      return (
        WORKFLOW.get(String(key)) ??
        this.refuse(`workflow has no ${quoted(String(key))}. Use workflow.run_id.`)
      );
    }
    if (root !== "iter" && root !== "loop") {
      return this.refuse(`There is no variable ${quoted(String(root))}. ${suggest(String(root), ROOTS)}`);
    }
    if (key === undefined) return '{"item": item, "index": index}';
    if (key === "item" || key === "index") return member(key, ...rest);
    return this.refuse(`${root} has only item and index.`);
  }

  private find(id: string): ReturnType<typeof nested> {
    for (const list of [...outward(this.place.list), this.world.top]) {
      const found = nested(list, id);
      if (found) return found;
    }
    return undefined;
  }

  private ofStep(id: Key | undefined, keysFor: (entry: Entry) => Key[]): string {
    if (id === undefined) return this.refuse("Name the step, as in steps['fetch'].");
    const { top, outputs, hints } = this.world;
    const [entry, passes = []] = this.find(String(id)) ?? [];
    if (!entry) {
      const fix = hints.get(id) ?? suggest(String(id), top.entries.keys());
      hints.set(id, fix);
      return this.refuse(`There is no step ${quoted(String(id))}. ${fix}`);
    }
    if (passes.length > 1)
      return this.refuse(`${quoted(String(id))} is inside two loops. Read the outer loop's results instead.`);
    const inSight = entry.list === top || [...outward(this.place.list)].includes(entry.list);
    const direct = inSight && passes.length === 0 && !this.place.moved && !this.world.fallbacks.has(entry);
    return outputs.read(
      entry,
      direct ? outputOf(entry.id) : outputs.keep(entry, passes[0]?.[1]),
      keysFor(entry),
    );
  }
}
