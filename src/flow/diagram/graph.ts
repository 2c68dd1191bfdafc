import { isGate } from "../gate.js";
import { allSteps, bodiesOf, errorCasesOf, HOOKS, jumpsOf } from "../steps.js";
import type { FlowDefinition, Step } from "../types.js";
import { bodyLabelsOf, fallbackLabel, jumpLabel, line, notesOf } from "./labels.js";

/** A run as `engine.steps` and `GET /api/runs/:id/steps` give it. */
export interface RunProgress {
  status?: string;
  steps: { path: string; status: string }[];
}

export type Look = "gate" | "person" | "step" | "container" | "terminal";

/** Keys are made here, so no text of a user's is ever an identifier in a drawing. */
export interface Box {
  key: string;
  title: string;
  notes: string[];
  look: Look;
  status?: string;
  /** How many times a step in a loop has started. */
  passes?: number;
  needs?: string[];
  jumps: { to: string; label: string }[];
  /** It always jumps, so the step after it does not follow it. */
  leaves?: boolean;
  bodies: Lane[];
  fallbacks: Lane[];
}

/** A list of steps. */
export interface Lane {
  key: string;
  label: string;
  boxes: Box[];
}

export interface Edge {
  from: string;
  to: string;
  kind: "order" | "jump" | "back" | "aside";
  label?: string;
}

export interface Graph {
  title: string;
  start: Box;
  main: Lane;
  end: Box;
  hooks: Lane[];
  edges: Edge[];
}

/** The point where a container's lists meet again. */
export const joinOf = (box: Box): string => `${box.key}_join`;
const exitOf = (box: Box): string => (box.look === "container" ? joinOf(box) : box.key);

export function statusText({ status, passes = 0 }: Box): string | undefined {
  return passes > 1 ? `${status}, ${passes} passes` : status;
}

/** A step in a loop shows the most telling of its passes' statuses. */
const TELLING = "failed rejected expired waiting running cancelled completed pending skipped".split(" ");

type Seen = RunProgress["steps"];

/** Groups steps by the id that their path starts with, and takes that id off. */
function byFirstId(seen: Seen): Map<string, Seen> {
  const groups = new Map<string, Seen>();
  for (const { path, status } of seen) {
    const id = path.split("[", 1)[0] as string;
    if (!groups.has(id)) groups.set(id, []);
    groups.get(id)?.push({ path: path.slice(id.length), status });
  }
  return groups;
}

/** The steps inside one list of a container, or inside every pass of a loop. */
function inside(seen: Seen, key: number | "fallback" | "pass"): Seen {
  return seen.flatMap(({ path, status }) => {
    const prefix = (key === "pass" ? /^\[\d+\]\./.exec(path)?.[0] : `[${key}].`) ?? "\n";
    return path.startsWith(prefix) ? { path: path.slice(prefix.length), status } : [];
  });
}

const isLoop = (step: Step) => "each" in step || "repeat" in step;

function lookOf(step: Step): Look {
  if (isGate(step)) return "gate";
  if ("ask" in step || "task" in step) return "person";
  return bodiesOf(step).length > 0 ? "container" : "step";
}

class Builder {
  readonly edges: Edge[] = [];
  private keys = 0;

  /** `room` is how many more steps may be drawn. */
  constructor(private room: number) {}

  box(title: string, look: Look, rest: Partial<Box> = {}): Box {
    return { key: `n${this.keys++}`, title, look, notes: [], jumps: [], bodies: [], fallbacks: [], ...rest };
  }

  /** Draws a list of steps. `way` leads into it, and what finishes it leads to `out`. */
  lane(steps: Step[], label: string, seen: Seen, way: Omit<Edge, "to">, out?: string): Lane {
    const groups = byFirstId(seen);
    const boxes: Box[] = [];
    for (const step of steps) {
      if (this.room <= 0) break;
      boxes.push(this.step(step, groups.get(step.id) ?? []));
    }
    const drawn = new Map(boxes.map((box, i) => [(steps[i] as Step).id, box]));
    const left = allSteps({ name: "", steps: steps.slice(boxes.length) }).length;
    const rest = left > 0 ? this.box(`${left} more, not drawn`, "terminal") : undefined;
    if (rest) boxes.push(rest);
    const find = (id: string) => drawn.get(id) ?? (id === "end" ? undefined : rest);
    this.order(boxes, find, way, out);
    for (const [i, box] of boxes.entries()) {
      for (const { to, label } of box.jumps) {
        const target = find(to);
        const kind = target && boxes.lastIndexOf(target, i) >= 0 ? "back" : "jump";
        const key = target?.key ?? out;
        if (key) this.edges.push({ from: exitOf(box), to: key, kind, label });
      }
    }
    return { key: `n${this.keys++}`, label, boxes };
  }

  /** A step without `needs` waits for all before it, but is joined only to those that nothing else follows. */
  private order(
    boxes: Box[],
    find: (id: string) => Box | undefined,
    way: Omit<Edge, "to">,
    out?: string,
  ): void {
    const open = new Set<Box>();
    const followed = new Set<Box>();
    const join = (from: Box, to: string) => this.edges.push({ from: exitOf(from), to, kind: "order" });
    for (const [i, box] of boxes.entries()) {
      const before = new Set(box.needs ? box.needs.flatMap((id) => find(id) ?? []) : open);
      if (box.needs ? before.size === 0 : i === 0) this.edges.push({ ...way, to: box.key });
      for (const earlier of before) {
        join(earlier, box.key);
        open.delete(earlier);
        followed.add(earlier);
      }
      if (!box.leaves && !followed.has(box)) open.add(box);
    }
    if (!out) return;
    for (const last of open) join(last, out);
    if (boxes.length === 0) this.edges.push({ ...way, to: out });
  }

  private step(step: Step, seen: Seen): Box {
    this.room--;
    const statuses = seen.filter(({ path }) => path === "").map(({ status }) => status);
    const box = this.box(line(step.id), lookOf(step), {
      notes: notesOf(step),
      status: TELLING.find((status) => statuses.includes(status)),
      passes: statuses.filter((status) => status !== "pending" && status !== "skipped").length,
      needs: step.needs,
      jumps: jumpsOf(step).map((jump) => ({ to: jump.to, label: jumpLabel(jump) })),
      leaves: step.if === undefined && jumpsOf(step).some((jump) => !jumpLabel(jump)),
    });
    const [from, join, labels] = [box.key, joinOf(box), bodyLabelsOf(step)];
    for (const [i, body] of bodiesOf(step).entries()) {
      if (i > 0 && this.room <= 0) {
        box.notes.push(`${labels.length - i} more branches, not drawn`);
        break;
      }
      const label = labels[i] as string;
      if (body.length === 0) this.room--;
      const within = inside(seen, isLoop(step) ? "pass" : i);
      box.bodies.push(this.lane(body, label, within, { from, kind: "order", label }, join));
    }
    if (isLoop(step)) this.edges.push({ from: join, to: from, kind: "back", label: "again" });
    if ("switch" in step && !step.switch.default)
      this.edges.push({ from, to: join, kind: "order", label: "otherwise" });
    for (const one of errorCasesOf(step)) {
      if (!one.fallback || this.room <= 0) continue;
      const way = { from: exitOf(box), kind: "aside" } as const;
      box.fallbacks.push(this.lane(one.fallback, fallbackLabel(one), inside(seen, "fallback"), way));
    }
    return box;
  }
}

/** With `mostSteps`, what comes after that many is drawn as one box that counts it. */
export function graphOf(flow: FlowDefinition, run?: RunProgress, mostSteps = Infinity): Graph {
  const builder = new Builder(mostSteps);
  const seen = run?.steps ?? [];
  const title = line(flow.name);
  const start = builder.box(title, "terminal");
  const ended = run?.status !== "running" && run?.status !== "waiting";
  const end = builder.box("end", "terminal", { status: ended ? run?.status : undefined });
  const main = builder.lane(flow.steps, "", seen, { from: start.key, kind: "order" }, end.key);
  const hooks = HOOKS.flatMap((name) => {
    const steps = flow[name];
    const way = { from: end.key, kind: "aside" } as const;
    return steps?.length ? builder.lane(steps, name.replace("_", " "), seen, way) : [];
  });
  return { title, start, main, end, hooks, edges: builder.edges };
}
