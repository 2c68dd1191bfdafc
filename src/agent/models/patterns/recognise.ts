import type { When } from "../../../text/dates.js";
import { fold } from "../../../text/fold.js";
import { type Draft, type FlowTool, fill, isFreeText, label, newDraft, requiredInputs } from "./draft.js";
import { type Fit, fitsOf, gist, openingWords } from "./phrases.js";

export interface Recognised {
  draft: Draft;
  /** A whole phrase, with nothing around it and no value that is plainly not one. */
  exact: boolean;
  /** Other words stand around the phrase. */
  loose: boolean;
}

/** "$20 for a taxi and $300 for a hotel" is two requests, not one with a long purpose. */
const SECOND_REQUEST = /(?:\band|\bplus|[;,]) (?:\p{L}{1,20} )?\p{Sc}\d[\d.,]{0,20} for /iu;

function weigh(tool: FlowTool, fit: Fit, when: When): Recognised & { score: number } {
  let draft = newDraft(tool, false);
  let [score, exact] = [fit.matched / 100, fit.whole && !fit.loose && fit.slots.length > 0];
  for (const [field, text] of fit.slots) {
    draft = fill(draft, tool, field, text, when);
    const taken = Object.hasOwn(draft.values, field);
    if (isFreeText(tool, field)) score += taken ? 1 : 0;
    else if (taken) score += 4;
    // With a digit in it, it was meant as this value, however it was written.
    else if (/\p{Nd}/u.test(text)) score += 1.5;
    else [score, exact] = [score - (Object.hasOwn(draft.doubts, field) ? 1.5 : 0), false];
  }
  // Where nothing was taken and every value will be asked for, nothing can have been misread.
  const asksAll = Object.keys(draft.values).length === 0 && requiredInputs(tool).length > 0;
  return {
    draft: { ...draft, unsure: fit.loose && !asksAll },
    exact,
    loose: fit.loose,
    score: score + (fit.whole ? 0.25 : 0) - (fit.loose ? 0.5 : 0),
  };
}

/** The request that the flows' phrases find in a message. Of several readings, the one that takes most values. */
export function recognise(tools: FlowTool[], message: string, when: When): Recognised | undefined {
  const asked = message.trim().replace(/^["“](.*)["”]$/s, "$1");
  // The mark that ends "Could you …?" is not part of the last value.
  const text = /^(\w+,? ){0,2}(can|could|would|will|may) /i.test(asked) ? asked.replace(/\?$/, "") : asked;
  const [best] = tools
    .flatMap((tool) =>
      tool.flow.phrases.flatMap((phrase) => fitsOf(phrase, text).map((fit) => weigh(tool, fit, when))),
    )
    .sort((a, b) => b.score - a.score);
  return best && SECOND_REQUEST.test(fold(text)) ? { ...best, draft: { ...best.draft, unsure: true } } : best;
}

/** A request that the message only names, as in "I need a reimbursement". Nothing is taken from it. */
export function mentioned(tools: FlowTool[], message: string): Draft | undefined {
  const words = ` ${gist(message)}`;
  const [tool, other] = tools.filter(({ name, flow }) =>
    [gist(label(name)), ...flow.phrases.map(openingWords)].some(
      (opening) => opening.length > 3 && words.includes(` ${opening}`),
    ),
  );
  // With nothing to ask, a passing mention would start it.
  return tool && !other ? newDraft(tool, requiredInputs(tool).length === 0) : undefined;
}
