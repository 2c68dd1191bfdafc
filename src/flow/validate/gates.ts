import { isGate } from "../gate.js";
import { jumpsOf, questionOf } from "../steps.js";
import type { Step } from "../types.js";
import { type FlowContext, isEffect, throughChildren } from "./context.js";
import { jumpPath } from "./order.js";
import { firstOf, type Mask, maskOf, type Outline, outward, type Place, type StepList } from "./outline.js";
import { isWholeExpression, type Read } from "./references.js";
import type { Report } from "./report.js";

/** Only a decision passes a gate, so nothing may handle an approval's failure. */
export function checkHandlers({ places }: Outline, report: Report): void {
  for (const place of places.filter(({ step }) => "approval" in step)) {
    const fix = "Only a decision passes a gate. To branch on a rejection or expiry, use on_reject: continue.";
    for (const key of ["on_error", "retry"].filter((name) => name in place.step)) {
      report.error([...place.path, key], "gate_handler", `An approval cannot have "${key}". ${fix}`);
    }
    for (const [i, { on = "success" }] of jumpsOf(place.step).entries()) {
      if (on !== "success")
        report.error(
          [...jumpPath(place, i), "on"],
          "gate_handler",
          `An approval cannot jump on ${on}. ${fix}`,
        );
    }
  }
}

// Steps are numbered as written, so a stretch of them is a run of bits.
const from = (first: Place, span: Mask): Mask => span & -first.bit;
const upTo = (last: Place): Mask => last.span | (last.bit - 1n);

class GateWarnings {
  readonly gates: Mask;
  private readonly effects: Mask;
  /** For each step of a list, the index of the last one that jumps to it. */
  private readonly lastJumpsTo = new Map<StepList, number[]>();

  constructor(
    private readonly outline: Outline,
    private readonly reads: Read[],
    context: FlowContext,
    private readonly report: Report,
  ) {
    const holding = (test: (step: Step) => boolean): Mask => {
      const holds = throughChildren(test, context);
      return maskOf(outline.places.filter(({ step }) => holds(step)));
    };
    this.gates = holding(isGate);
    this.effects = holding((step) => isEffect(step, context));
  }

  private first(mask: Mask): string | undefined {
    return firstOf(this.outline, mask)?.step.id;
  }

  needs(place: Place): void {
    const effect = place.step.needs && this.first(this.effects & place.span);
    const writtenBefore = place.list.span & (place.bit - 1n);
    const gate = effect && this.first(this.gates & writtenBefore & ~place.before & ~place.after);
    if (!gate) return;
    this.report.warn(
      [...place.path, "needs"],
      "gate_bypassed",
      `"${effect}" does not wait for the gate "${gate}", so it can run without approval. Add the gate to needs.`,
    );
  }

  /** A branch whose gates are skipped by `if`, or stand in a fallback, can win a race without them. */
  private alwaysAsks({ places, role }: StepList): boolean {
    return (
      role !== "fallback" &&
      places.some(
        ({ step, bit, lists }) =>
          step.if === undefined && (bit & this.gates || lists.some((list) => this.alwaysAsks(list))),
      )
    );
  }

  race({ step, path, lists }: Place): void {
    if (!("parallel" in step) || step.parallel.mode !== "race") return;
    const branches = lists.filter(({ role }) => role === "branch");
    const free = branches.filter((branch) => !this.alwaysAsks(branch));
    const gated = branches.find((branch) => branch.span & this.gates && free.some((one) => one !== branch));
    if (!gated) return;
    this.report.warn(
      [...path, "parallel", "mode"],
      "gate_bypassed",
      `Another branch can win this race, and the run then goes on without the gate "${this.first(gated.span & this.gates)}". Use the approval's own timeout, or mode: all.`,
    );
  }

  /** The first step past the gate that a jump back, from `target` or later, goes on at. */
  private landingBetween(gate: Place, { list, index }: Place): Place | undefined {
    if (!this.lastJumpsTo.has(list)) {
      const jumps = list.places.flatMap((one) => jumpsOf(one.step).map(({ to }) => [to, one.index] as const));
      const last = new Map(jumps);
      this.lastJumpsTo.set(
        list,
        list.places.map(({ step }) => last.get(step.id) ?? -1),
      );
    }
    const { index: start } = [...outward(gate.list)].find(({ owner }) => owner?.list === list)?.owner ?? gate;
    return list.places[this.lastJumpsTo.get(list)?.findIndex((last, i) => i > start && last >= index) ?? -1];
  }

  jumps(place: Place): void {
    const { list } = place;
    for (const [i, { to }] of jumpsOf(place.step).entries()) {
      const target = list.byId.get(to);
      if (target && target.index <= place.index) {
        const loop = from(target, list.span) & upTo(place);
        this.repeats(loop, target, jumpPath(place, i), "this jump back");
        continue;
      }
      const skipped = list.span & ~place.before & ~place.span & (target ? target.bit - 1n : -1n);
      const gate = firstOf(this.outline, this.gates & skipped);
      const back = gate && target && this.landingBetween(gate, target);
      const reached = back ? ~skipped | from(back, list.span) : ~skipped;
      const effect = gate && this.first(this.effects & gate.after & reached);
      if (!effect) continue;
      this.report.warn(
        jumpPath(place, i),
        "gate_bypassed",
        `This jump goes round the gate "${gate.step.id}", so "${effect}" can run without approval. Jump to the gate, or to end.`,
      );
    }
  }

  /** Warns of an effect in `loop` that comes after a gate outside it, and before any gate inside. */
  private repeats(loop: Mask, start: Place, path: Place["path"], how: string): void {
    const gate = this.first(this.gates & start.before & ~loop);
    const effect = firstOf(this.outline, this.effects & loop);
    if (!gate || !effect || this.gates & loop & (effect.before | effect.bit)) return;
    this.report.warn(
      path,
      "effect_repeated",
      `With ${how}, "${effect.step.id}" can run many times on one approval ("${gate}"). Put the gate inside the loop if each needs its own.`,
    );
  }

  loops(): void {
    // A list that comes from the inputs was on the card, item by item.
    const shown = new Set(
      this.reads
        .filter((read) => read.site.key === "each.in" && read.path[0] === "inputs" && isWholeExpression(read))
        .map(({ site }) => site.place),
    );
    for (const { role, owner, span } of this.outline.lists) {
      if (owner && (role === "repeat" || (role === "each" && !shown.has(owner)))) {
        this.repeats(span, owner, [...owner.path, role], `this ${role}`);
      }
    }
  }

  conditions(): void {
    for (const { site, path, at } of this.reads) {
      const decides = site.key === "if" || site.key.startsWith("switch.");
      const gate =
        decides &&
        site.place &&
        path[0] === "run" &&
        (path[1] ?? "data") === "data" &&
        this.first(site.place.span & this.gates);
      if (!gate) continue;
      this.report.warn(
        at,
        "gate_reads_signal",
        `A signal can set run.data, and so skip the gate "${gate}". Decide on inputs or on a step's output.`,
      );
    }
  }

  answers(): void {
    const telling = this.reads.filter(({ path: [name, , field = "output", key = "decision"], target }) => {
      const isApproval = target && "approval" in target.step;
      return name === "steps" && field === "output" && (!isApproval || key === "decision");
    });
    const read = new Set(telling.map(({ target }) => target));
    for (const place of this.outline.places) {
      const { step, path } = place;
      if ("ask" in step && isGate(step)) {
        const { default: silence, reject } = questionOf(step.ask);
        if (silence === undefined || reject?.includes(silence as string)) continue;
        this.report.warn(
          [...path, "ask", "default"],
          "gate_bypassed",
          "With this default, silence passes the gate. Remove it, or default to a choice under reject.",
        );
      }
      if (!("approval" in step) || step.approval?.on_reject !== "continue") continue;
      const holders = [undefined, place, ...[...outward(place.list)].map(({ owner }) => owner)];
      if (holders.some((holder) => read.has(holder)) || jumpsOf(step).some(({ matches }) => matches))
        continue;
      this.report.warn(
        [...path, "approval", "on_reject"],
        "decision_ignored",
        `Nothing reads this decision, so a rejection changes nothing. Give the later steps if: steps.${step.id}.output.decision == "approve".`,
      );
    }
  }
}

/** Warns of what is allowed but lets an effect happen that nobody approved. */
export function warnAboutGates(outline: Outline, reads: Read[], context: FlowContext, report: Report): void {
  const warnings = new GateWarnings(outline, reads, context, report);
  if (!warnings.gates) return;
  for (const place of outline.places) {
    warnings.needs(place);
    warnings.race(place);
    warnings.jumps(place);
  }
  warnings.loops();
  warnings.conditions();
  warnings.answers();
}
