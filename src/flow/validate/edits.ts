import { quoted, suggest } from "../../text/near.js";
import { isGate } from "../gate.js";
import type { Path } from "../problems.js";
import { editRulesOf, listOf } from "../steps.js";
import type { EditRule } from "../types.js";
import { firstOf, type Mask, maskOf, type Outline, outward, type Place } from "./outline.js";
import type { Read } from "./references.js";
import type { Report } from "./report.js";

/** Which steps read one input. */
interface Readers {
  /** They make a value or an effect from it. */
  computing: Mask;
  /** They only choose which steps run. */
  routing: Mask;
  /** They use it only once all inside them has ended. */
  closing: Mask;
  /** Approvals that choose their approvers by it. */
  asking: Mask;
  vars: boolean;
}

const ROUTING = ["if", "switch.on", "switch.cases.if", "repeat.while", "repeat.until"];
const AFTER_ITS_STEPS = ["save", "on_error.output"];
const NOBODY: Readers = { computing: 0n, routing: 0n, closing: 0n, asking: 0n, vars: false };

/** By input. Under undefined are those that read `inputs` whole. */
type ReadersByInput = Map<string | undefined, Readers>;

function readersOf(reads: Read[]): ReadersByInput {
  const byInput: ReadersByInput = new Map();
  for (const { path, site } of reads.filter((read) => read.path[0] === "inputs")) {
    const { key, place } = site;
    const readers = byInput.get(path[1]) ?? { ...NOBODY };
    byInput.set(path[1], readers);
    if (!place) readers.vars ||= key === "vars";
    else if (AFTER_ITS_STEPS.includes(key)) readers.closing |= place.bit;
    // What an approval shows, and whether it asks, leaves nothing behind that an edit could make stale.
    else if ("approval" in place.step) readers.asking |= site.reading === "people" ? place.bit : 0n;
    else if (ROUTING.includes(key)) readers.routing |= place.bit;
    else readers.computing |= place.bit;
  }
  return byInput;
}

/** What may have started by the time the gate is decided. The passes of an `each` count as side by side. */
function notAfter(gate: Place): Mask {
  const loops = [...outward(gate.list)].filter(({ role }) => role === "each");
  return ~(gate.after | gate.apart | gate.bit) | (loops.at(-1)?.span ?? 0n);
}

class EditChecker {
  private readonly gates: Mask;
  private readonly readers: ReadersByInput;

  constructor(
    private readonly outline: Outline,
    reads: Read[],
    private readonly report: Report,
  ) {
    this.gates = maskOf(outline.places.filter(({ step }) => isGate(step)));
    this.readers = readersOf(reads);
  }

  private computedBy(gate: Place, field: string, rule: EditRule): string | undefined {
    const [own, whole] = [this.readers.get(field) ?? NOBODY, this.readers.get(undefined) ?? NOBODY];
    if (own.vars || whole.vars) return "vars";
    const around = maskOf([...outward(gate.list)].flatMap(({ owner }) => owner ?? []));
    const stale = ({ computing, closing, routing, asking }: Readers): Mask => {
      // The way to a gate holds for a lower value, but a raised one could belong with other approvers.
      const choosing = rule === "lower" ? routing & ~around : routing;
      const earlier = (computing | (closing & ~around) | choosing) & notAfter(gate);
      return rule === "lower" ? earlier : earlier | (asking & gate.bit);
    };
    const reader = firstOf(this.outline, stale(own) | stale(whole));
    if (reader === gate) return "the choice of approvers";
    return reader && `step "${reader.step.id}"`;
  }

  check(gate: Place, field: string, rule: EditRule, path: Path): void {
    const inputs = this.outline.flow.inputs ?? {};
    const refuse = (message: string): void => this.report.error(path, "invalid_editable", message);
    if (!Object.hasOwn(inputs, field)) {
      refuse(
        `${quoted(field)} is not an input. ${suggest(field, Object.keys(inputs)) || "Declare it under inputs."}`,
      );
      return;
    }
    const types = listOf(inputs[field]?.type);
    const numeric = types.length > 0 && types.every((type) => type === "number" || type === "integer");
    if (rule === "lower" && !numeric)
      refuse(`"lower" is only for numbers. Give the input ${field} type: number, or write any.`);
    const other = rule === "any" && firstOf(this.outline, this.gates & notAfter(gate));
    if (other) {
      const who = other === gate ? "another pass of this loop" : `the gate "${other.step.id}"`;
      const fix = numeric ? `Write { ${field}: lower }, or make` : "Make";
      refuse(
        `${field} cannot be freely editable here: ${who} comes before or beside this one, and would have approved another value. ${fix} it editable only at the first gate.`,
      );
    }
    const reader = this.computedBy(gate, field, rule);
    if (reader) {
      refuse(
        `${field} cannot be editable: ${reader} has already used it, and would keep the old value. Do that after this gate, or read requested.${field} there.`,
      );
    }
  }
}

/** An edit must reach everything that the approval covers: what was shown is what runs. */
export function checkEdits(outline: Outline, reads: Read[], report: Report): void {
  const checker = new EditChecker(outline, reads, report);
  for (const gate of outline.places) {
    if (!("approval" in gate.step)) continue;
    const written = gate.step.approval?.editable;
    for (const [field, rule] of Object.entries(editRulesOf(gate.step.approval))) {
      const at = Array.isArray(written) ? written.indexOf(field) : field;
      checker.check(gate, field, rule, [...gate.path, "approval", "editable", at]);
    }
  }
}
