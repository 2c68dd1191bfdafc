import { quoted, suggest } from "../../text/near.js";
import type { Path } from "../problems.js";
import { HOOKS, jumpsOf } from "../steps.js";
import { type Mask, nth, type Outline, type Place, type StepList } from "./outline.js";
import type { Report } from "./report.js";

/** A step, or the moment at which all the steps up to one have ended, which keeps the graph linear. */
interface Vertex {
  place?: Place;
  waitsFor: Vertex[];
  followers: Vertex[];
  open: number;
  before: Mask;
  after: Mask;
}

function unknownSibling(outline: Outline, place: Place, id: string, path: Path, report: Report): void {
  const fix = outline.places.some(({ step }) => step.id === id)
    ? "It is in another list of steps; name one in this step's own list."
    : suggest(
        id,
        [...place.list.byId.keys()].filter((other) => other !== place.step.id),
      );
  report.error(
    path,
    "unknown_step",
    `Step "${place.step.id}" names ${quoted(id)}, which is not a step beside it. ${fix}`,
  );
}

function graphOf(outline: Outline, list: StepList, report: Report): Vertex[] {
  const vertex = (place?: Place): Vertex => ({
    place,
    waitsFor: [],
    followers: [],
    open: 0,
    before: 0n,
    after: 0n,
  });
  const link = (follower: Vertex, first: Vertex | undefined): void => {
    if (!first) return;
    follower.open = follower.waitsFor.push(first);
    first.followers.push(follower);
  };
  const steps = list.places.map(vertex);
  const moments = list.places.map(() => vertex());
  for (const place of list.places) {
    const [own, moment] = [steps[place.index] as Vertex, moments[place.index] as Vertex];
    link(moment, own);
    link(moment, moments[place.index - 1]);
    if (!place.step.needs) link(own, moments[place.index - 1]);
    for (const [i, id] of (place.step.needs ?? []).entries()) {
      const needed = list.byId.get(id);
      if (needed) link(own, steps[needed.index]);
      else unknownSibling(outline, place, id, [...place.path, "needs", i], report);
    }
  }
  return [...steps, ...moments];
}

function reportCycles(stuck: Vertex[], report: Report): void {
  const seen = new Set<Vertex>();
  for (const start of stuck) {
    const trail: Vertex[] = [];
    let at = start;
    for (; !seen.has(at); at = at.waitsFor.find(({ open }) => open > 0) as Vertex) {
      seen.add(at);
      trail.push(at);
    }
    if (!trail.includes(at)) continue;
    const cycle = trail.slice(trail.indexOf(at)).flatMap(({ place }) => place ?? []);
    const ids = cycle.map(({ step }) => step.id);
    const shown = [...ids.slice(0, 10), ...(ids.length > 10 ? ["…"] : []), ids[0]].join(" → ");
    const implied = cycle.some(({ step }) => !step.needs)
      ? " A step without needs waits for all those written before it."
      : "";
    const { path } = cycle.find(({ step }) => step.needs) as Place;
    report.error(
      [...path, "needs"],
      "cycle",
      `These steps wait for each other in a cycle: ${shown}.${implied} Remove one of the needs.`,
    );
  }
}

const spanOf = (lists: StepList[]): Mask => lists.reduce((mask, { span }) => mask | span, 0n);

type Surroundings = Pick<Place, "before" | "after" | "apart">;

/** What every step of a list takes over from where the list stands. */
function surroundings({ lists }: Outline, list: StepList, cases: (owner: Place) => Mask): Surroundings {
  const { owner, role } = list;
  if (owner) {
    const others = role === "case" ? cases(owner) & ~list.span : 0n;
    return { before: owner.before, after: owner.after, apart: owner.apart | others };
  }
  const top = (...roles: string[]): Mask => spanOf(lists.filter((other) => roles.includes(other.role)));
  if (role === "steps") return { before: 0n, after: top(...HOOKS), apart: 0n };
  if (role === "finally") return { before: top("steps", "on_complete", "on_error"), after: 0n, apart: 0n };
  return { before: top("steps"), after: top("finally"), apart: top("on_complete", "on_error") & ~list.span };
}

function orderList(outline: Outline, list: StepList, around: Surroundings, report: Report): void {
  const graph = graphOf(outline, list, report);
  const sorted = graph.filter(({ open }) => open === 0);
  for (const done of sorted) {
    const ended = done.before | (done.place?.span ?? 0n);
    for (const follower of done.followers) {
      follower.before |= ended;
      if (--follower.open === 0) sorted.push(follower);
    }
  }
  for (const done of sorted.toReversed()) {
    const later = done.after | (done.place?.span ?? 0n);
    for (const first of done.waitsFor) first.after |= later;
  }
  reportCycles(
    graph.filter(({ open }) => open > 0),
    report,
  );
  for (const { place, before, after, open } of graph) {
    if (!place) continue;
    // In a cycle there is no order to hold a step's references against.
    place.before = around.before | (open > 0 ? list.span & ~place.span : before);
    place.after = around.after | after;
    place.apart = around.apart;
  }
}

export function jumpPath({ step, path }: Place, index: number): Path {
  return nth([...path, "next"], step.next, index);
}

function checkJumps(outline: Outline, place: Place, report: Report): void {
  for (const [i, { to }] of jumpsOf(place.step).entries()) {
    const path = [...jumpPath(place, i), "to"];
    const found = place.list.byId.has(to);
    if (to !== "end" && !found) unknownSibling(outline, place, to, path, report);
    if (to === "end" && found) {
      report.error(
        path,
        "duplicate_id",
        '"end" means the end of the list, but is also a step\'s id. Rename that step.',
      );
    }
  }
}

/** Checks `needs` and `next`, and fills in what comes before and after each step. */
export function orderSteps(outline: Outline, report: Report): void {
  const cases = new Map<Place, Mask>();
  const casesOf = (owner: Place): Mask => {
    if (!cases.has(owner)) cases.set(owner, spanOf(owner.lists.filter(({ role }) => role === "case")));
    return cases.get(owner) as Mask;
  };
  for (const list of outline.lists.filter(({ places }) => places.length > 0)) {
    orderList(outline, list, surroundings(outline, list, casesOf), report);
  }
  for (const place of outline.places) checkJumps(outline, place, report);
}
