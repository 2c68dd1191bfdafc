import type { z } from "zod";
import { isObject, type Json, sha256 } from "../../json.js";
import { LIMITS } from "../../limits.js";
import type { Path, Problem } from "../problems.js";
import { shapeProblems } from "../shape.js";
import type { FlowDefinition, Step, Template } from "../types.js";
import { TOO_MANY_STEPS } from "../validate/outline.js";
import { Report, TooManyProblems } from "../validate/report.js";

export interface ImportOptions {
  /** For a source that has no name of its own. */
  name: string;
  /** Who takes the decisions, in place of each format's default. */
  approvers?: string[];
}

export interface Imported {
  /** Absent when the source is too far from its format to be translated at all. */
  flow?: Json;
  /** Their paths are in the source. */
  problems: Problem[];
  /** The step of the source that a place in the flow came from. */
  origin(path: Path): Path;
}

/** Translates another system's format. What it gives is then validated like any native flow. */
export interface Importer {
  format: string;
  recognises(data: Json): boolean;
  translate(data: Json, options: ImportOptions): Imported;
}

/** `Déploy-Gate` gives `deploy_gate`. Names in other scripts are kept apart by a digest. */
export function flowName(text: string): string {
  const plain = text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const words = plain.match(/[a-z0-9]+/g)?.join("_") ?? sha256(text.normalize()).slice(0, 8);
  return (/^[a-z]/.test(words) ? words : `flow_${words}`).slice(0, 64);
}

/** Hands out each name once. */
export class Names {
  private readonly taken: Map<string, number>;

  constructor(reserved: string[] = []) {
    this.taken = new Map(reserved.map((name) => [name, 1]));
  }

  take(wanted: string): string {
    let name = wanted;
    while (this.taken.has(name)) {
      const count = (this.taken.get(wanted) as number) + 1;
      this.taken.set(wanted, count);
      name = `${wanted}_${count}`;
    }
    this.taken.set(name, 1);
    return name;
  }
}

/** What every importer keeps while it works: problems, step ids, and where each step came from. */
export class Translation extends Report {
  // A jump to `end` ends the list, so no step may have that id.
  private readonly ids = new Names(["end"]);
  private readonly origins = new Map<unknown, Path>();

  /** A valid id that no other step has, and `wanted` itself wherever that can be. */
  id(wanted: string): string {
    const word = wanted.replace(/[^\w-]/g, "_").slice(0, 100);
    return this.ids.take(/^[A-Za-z_]/.test(word) ? word : `_${word}`);
  }

  step<T extends Step>(step: T, origin: Path): T {
    if (this.origins.set(step, origin).size <= LIMITS.flowSteps) return step;
    this.error(origin, "limit_exceeded", TOO_MANY_STEPS);
    throw new TooManyProblems();
  }

  /** Reports what has no translation, and gives an expression to stand in for it. */
  refuse(path: Path, message: string): string {
    this.error(path, "not_translatable", message);
    return "null";
  }

  originOf(flow: unknown, path: Path): Path {
    let [value, origin]: [unknown, Path] = [flow, []];
    for (const key of path) {
      value = (value as Record<string, unknown> | null | undefined)?.[key];
      origin = this.origins.get(value) ?? origin;
    }
    return origin;
  }
}

export function saveIn(step: Step, name: string, value: Template): void {
  step.save = { ...(isObject(step.save) ? step.save : {}), [name]: value };
}

/** zod passes over this one key of a map, so what stands under it would go unchecked. */
function uncheckedKeys(value: Json, path: Path = []): Problem[] {
  if (typeof value !== "object" || value === null) return [];
  if (Object.hasOwn(value, "__proto__"))
    return [
      {
        severity: "error",
        code: "unknown_key",
        message: '"__proto__" cannot be a key here. Rename it.',
        path: [...path, "__proto__"],
      },
    ];
  return Object.entries(value)
    .flatMap(([key, item]) => uncheckedKeys(item, [...path, Array.isArray(value) ? Number(key) : key]))
    .slice(0, 1);
}

/** Checks the source's shape, and then has `build` translate it. */
export function translated<Source>(
  shape: z.ZodType<Source>,
  data: Json,
  build: (source: Source, translation: Translation) => FlowDefinition,
): Imported {
  const misshapen = [...shapeProblems(shape, data), ...uncheckedKeys(data)];
  if (misshapen.length > 0) return { problems: misshapen, origin: () => [] };
  const translation = new Translation();
  const { problems } = translation;
  try {
    const flow = build(data as Source, translation);
    // The copy drops the keys that were left undefined.
    return {
      flow: JSON.parse(JSON.stringify(flow)),
      problems,
      origin: (path) => translation.originOf(flow, path),
    };
  } catch (error) {
    if (!(error instanceof TooManyProblems)) throw error;
    return { problems, origin: () => [] };
  }
}
