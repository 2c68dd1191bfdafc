import type { When } from "../../../text/dates.js";
import { fold } from "../../../text/fold.js";
import {
  type Draft,
  type FlowTool,
  fill,
  fillFromWords,
  isFreeText,
  label,
  newDraft,
  requiredInputs,
} from "./draft.js";
import { inOwnUnit } from "./periods.js";
import { type Fit, fitsOf, gist, openingWords } from "./phrases.js";

interface Recognised {
  draft: Draft;
  /** A whole phrase, with nothing around it and no value that is plainly not one. */
  exact: boolean;
  /** Other words stand around the phrase. */
  loose: boolean;
}

/** "$20 for a taxi and $300 for a hotel" is two requests, not one with a long purpose. */
const SECOND_REQUEST = /(?:\band|\bplus|[;,]) (?:\p{L}{1,20} )?\p{Sc}\d[\d.,]{0,20} for /iu;

/** Values that are all asked for cannot be misread. But with nothing to ask, a passing mention would start it. */
const blankDraft = (tool: FlowTool, loose: boolean): Draft =>
  newDraft(tool, loose && requiredInputs(tool).length === 0);

/** What a slot says for its reading. A value that fits a type counts most, since any words fit free text. */
const POINTS = { typed: 4, attempted: 1.5, text: 1, empty: 0, wrong: -1.5 };

function kindOf(tool: FlowTool, draft: Draft, [field, text]: Fit["slots"][number]): keyof typeof POINTS {
  if (Object.hasOwn(draft.values, field)) return isFreeText(tool, field) ? "text" : "typed";
  if (!Object.hasOwn(draft.doubts, field)) return "empty";
  // With a digit in it, it was meant as this value, however it was written.
  return !isFreeText(tool, field) && /\p{Nd}/u.test(text) ? "attempted" : "wrong";
}

function weigh(
  tool: FlowTool,
  { slots, matched, whole, loose }: Fit,
  when: When,
): Omit<Recognised, "draft"> & { score: number; draft(): Draft } {
  const draft = slots.reduce((so, [field, text]) => fill(so, tool, field, text, when), newDraft(tool, loose));
  const kinds = slots.map((slot) => kindOf(tool, draft, slot));
  const points = kinds.reduce((sum, kind) => sum + POINTS[kind], 0);
  // "Expense report" and "How does deploy work?" name a flow, and hold none of its values.
  const namesOnly =
    slots.length === 0 || (!whole && points < (loose ? POINTS.attempted : 0) && !kinds.includes("typed"));
  return {
    exact: whole && !loose && !namesOnly && !kinds.includes("wrong") && !kinds.includes("empty"),
    loose,
    // An amount among words earns no points, or a wrong place to part the slots would tie with the right one.
    draft: () =>
      namesOnly
        ? blankDraft(tool, loose)
        : slots.reduce((so, [field, text]) => fillFromWords(so, tool, field, text, when), draft),
    score: points + matched / 100 + (whole ? 0.25 : 0) - (loose ? 0.5 : 0),
  };
}

/** The request that the flows' phrases find in a message. Of several readings, the one that takes most values. */
export function recognise(tools: FlowTool[], message: string, when: When): Recognised | undefined {
  const asked = message.trim().replace(/^["“](.*)["”]$/s, "$1");
  // The mark that ends "Could you …?" is not part of the last value.
  const text = /^(\w+,? ){0,2}(can|could|would|will|may) /i.test(asked) ? asked.replace(/\?$/, "") : asked;
  const [best] = tools
    .flatMap((tool) =>
      // As typed comes first, so that a length of time in free text stays as it is.
      [...new Set([text, inOwnUnit(tool.flow.inputs, text)])].flatMap((wording) =>
        tool.flow.phrases.flatMap((phrase) => fitsOf(phrase, wording).map((fit) => weigh(tool, fit, when))),
      ),
    )
    .sort((a, b) => b.score - a.score);
  if (!best) return undefined;
  const draft = best.draft();
  return { ...best, draft: SECOND_REQUEST.test(fold(text)) ? { ...draft, unsure: true } : draft };
}

/** The words by which a message can name a flow. */
export const openingsOf = ({ name, flow }: FlowTool): string[] => [
  gist(label(name)),
  ...flow.phrases.map(openingWords),
];

/** A request that the message only names, as in "I need a reimbursement". Nothing is taken from it. */
export function mentioned(tools: FlowTool[], message: string): Draft | undefined {
  const words = ` ${gist(message)}`;
  const [tool, other] = tools.filter((each) =>
    openingsOf(each).some((opening) =>
      opening.length > 3 ? words.includes(` ${opening}`) : opening !== "" && words === ` ${opening}`,
    ),
  );
  return tool && !other ? blankDraft(tool, true) : undefined;
}
