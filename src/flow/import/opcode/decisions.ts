import { humanize } from "../../../text/humanize.js";
import { quoted } from "../../../text/near.js";
import { hasPlaceholder, literal } from "../../template.js";
import type { Approval, Question, Template } from "../../types.js";
import { placeholder } from "../write.js";
import { configOf, type Entry } from "./entries.js";
import { keysOf, type Paths, ROOTS } from "./paths.js";
import { timeoutOf } from "./timing.js";

const REJECTS = /^(reject(ed)?|deny|denied|declined?)($|[-_ ])/i;
const APPROVES = /^(approved?|accept(ed)?|allow|confirm|proceed|publish|yes)($|[-_ ])/i;

/** With approvers named, a plain yes or no becomes a real approval, which no agent can give. */
export function isApproval(entry: Entry, approvers: string[] | undefined): boolean {
  const { options, fallback } = configOf(entry, "reasoning");
  const ids = (options ?? []).map(({ id }) => id);
  return approvers !== undefined && ids.sort().join() === "approve,reject" && fallback !== "approve";
}

/** A value that is missing shows as empty: it is no reason not to ask. */
function shown(text: string, paths: Paths): Template {
  const path = text.trim().replace(/^\$\{\{([^{}]*)\}\}$/, "$1");
  const keys = keysOf(path.trim()) ?? [];
  if (keys.length < 2 || !ROOTS.includes(String(keys[0])))
    return hasPlaceholder(text) ? paths.template(text) : text;
  return placeholder(`default(${paths.inPlaceholder(path)}, null)`);
}

/** `at` gives the paths as they read at some keys of the step's config. */
export function decisionOf(
  entry: Entry,
  approvers: string[] | undefined,
  at: (...keys: string[]) => Paths,
): { ask: Question } | { approval: Approval } {
  const { prompt_context, options, data_inject, timeout, fallback, target_agent } = configOf(
    entry,
    "reasoning",
  );
  const name = quoted(entry.source.id);
  const reject = (options ?? []).map(({ id }) => id).filter((id) => REJECTS.test(id));
  if (reject[0])
    at("options").warn(
      "rejection_stops",
      `The choice ${quoted(reject[0])} at ${name} stops the run as rejected. In OPCODE it would go on.`,
    );
  // Validation warns of the same on a question that can reject.
  else if (fallback && APPROVES.test(fallback))
    at("fallback").warn(
      "approves_on_silence",
      `If nobody answers ${name} in time, the fallback ${quoted(fallback)} approves on silence. Remove it, or choose a safer one.`,
    );
  if (target_agent && !approvers)
    at("target_agent").warn(
      "import_differs",
      `${name} is put to the requester, not to ${quoted(target_agent)}. Import with approvers to name who decides.`,
    );

  const prompt = prompt_context ? (at("prompt_context").template(prompt_context) as string) : undefined;
  const injected = Object.entries(data_inject ?? {}).map(([key, text]) => [
    key,
    shown(text, at("data_inject", key)),
  ]);
  const common = {
    show: injected.length > 0 ? Object.fromEntries(injected) : undefined,
    timeout: timeoutOf(timeout),
  };
  const title = literal(humanize(entry.source.id));
  if (isApproval(entry, approvers)) return { approval: { title, description: prompt, approvers, ...common } };
  return {
    ask: {
      question: prompt ?? title,
      who: approvers,
      choices: options?.length
        ? options.map(({ id, description }) => (description ? { id, label: description } : id))
        : undefined,
      reject: reject.length > 0 ? reject : undefined,
      ...common,
      default: fallback ? literal(fallback) : undefined,
    },
  };
}
