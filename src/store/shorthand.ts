import { isObject } from "../json.js";

/** In a shape, a member whose value is stored. Names and fixed values are not. */
const _ = Symbol("blank");

interface Shape {
  [name: string]: typeof _ | string | Shape;
}

/** A shape's number, the values of its blanks, and an object of any other members. 0 holds a value as it is. */
export type Short = [shape: number, ...values: unknown[]];

type Members = [name: string, part: typeof _ | string | Members][];
type Loose = Record<string, unknown>;

const membersOf = (shape: Shape): Members =>
  Object.entries(shape).map(([name, part]) => [name, typeof part === "object" ? membersOf(part) : part]);

/**
 * Leaves out the names that every request repeats, which takes a third off the database and is
 * quicker than plain JSON. A value that fits no shape is kept whole.
 */
class Shorthand {
  readonly #shapes: Members[];

  constructor(readonly shapes: Shape[]) {
    this.#shapes = shapes.map(membersOf);
  }

  /** `implied` names the members that the reader will put back itself. */
  write(value: unknown, implied: (name: string, member: unknown) => boolean): Short {
    const short: Short = [0];
    for (const members of this.#shapes) {
      short[0]++;
      if (fill(short, members, value, implied)) return short;
      if (short.length > 1) short.length = 1;
    }
    return [0, value];
  }

  read<T>(short: Short): T {
    const members = this.#shapes[short[0] - 1];
    if (!members) return short[1] as T;
    const value: Loose = {};
    const others = short[restore(value, members, short, 1)];
    return (others ? Object.assign(value, others) : value) as T;
  }
}

/** Members must come in the shape's order, and only the outermost object may have others. */
function fill(
  short: Short,
  members: Members,
  value: unknown,
  implied?: (name: string, member: unknown) => boolean,
): boolean {
  if (!isObject(value)) return false;
  let found = 0;
  let others: Loose | undefined;
  for (const name in value) {
    const member = value[name];
    if (member === undefined) continue;
    const next = members[found];
    if (next?.[0] === name) {
      const part = next[1];
      found++;
      if (part === _) short.push(member);
      else if (typeof part === "string" ? part !== member : !fill(short, part, member)) return false;
    } else if (!implied || name === "__proto__") return false;
    else if (!implied(name, member)) {
      others ??= {};
      others[name] = member;
    }
  }
  if (others) short.push(others);
  return found === members.length;
}

/** Gives the position after the last value that it took. */
function restore(value: Loose, members: Members, short: Short, from: number): number {
  let at = from;
  for (const [name, part] of members) {
    if (typeof part === "object") {
      const inner: Loose = {};
      at = restore(inner, part, short, at);
      value[name] = inner;
    } else value[name] = part === _ ? short[at++] : part;
  }
  return at;
}

// The shapes and their order are part of the storage format: add only at the end, and with a new format.

const APPROVED: Shape = { outcome: "approved", by: _, approvers: _ };

export const EVENTS = new Shorthand([
  {
    type: "step_ended",
    step: _,
    outcome: { status: "completed", output: { decision: "approve", by: _, reason: _, edits: _ } },
  },
  { type: "step_ended", step: _, outcome: { status: "completed", output: _ } },
  { type: "run_started", inputs: _, requester: { id: _, name: _, email: _, manager: _, groups: _ } },
  { type: "ticket_opened", step: _, ticket: _, purpose: "step" },
  { type: "ticket_settled", step: _, settlement: APPROVED },
  { type: "run_ended", status: "completed", outputs: _ },
  { type: "run_ended", status: _ },
  { type: "ticket_settled", step: _, settlement: _ },
  { type: "step_started", step: _ },
  { type: "step_skipped", step: _, because: _ },
  { type: "block_started", step: _, key: _ },
  { type: "effect_begun", step: _ },
]);

export const RUNS = new Shorthand([
  { origin: { channel: _ }, definition: _, version: _, updatedAt: _ },
  { origin: _, definition: _, version: _, updatedAt: _ },
]);

const TICKET: Shape = {
  title: _,
  approvers: _,
  values: _,
  step: _,
  definition: _,
  waitingOn: _,
  involved: _,
  votes: _,
};

export const TICKETS = new Shorthand([{ ...TICKET, settlement: APPROVED, settledAt: _ }, TICKET]);
