import MiniSearch from "minisearch";
import type { Core } from "../../core.js";
import type { JsonSchema } from "../../flow/types.js";
import { fieldsSchema } from "../../flow/values.js";
import { isObject } from "../../json.js";
import { allowsAction, allowsFlow, type Policy } from "./policy.js";

/** A flow or an action that a plan may use. */
export interface Usable {
  kind: "flow" | "action";
  name: string;
  description: string;
  input?: JsonSchema;
  /** An action's output schema; a flow's `returns`, or else the names of its outputs. */
  output?: JsonSchema | string[];
  pure?: boolean;
  /** Further words to find it by. */
  words?: string[];
}

const FILLERS = new Set(
  "a an and are as at be by for from i in into is it me my of on or our please that the then this to with".split(
    " ",
  ),
);

const wordsOf = (text: string): string[] =>
  text.replace(/(\p{Ll})(\p{Lu})/gu, "$1 $2").split(/[^\p{L}\p{N}]+/u);

function termOf(word: string): string | null {
  const lower = word.toLowerCase();
  return FILLERS.has(lower) ? null : lower.replace(/(?<=...)(ing|ed|s)$/, "").replace(/(?<=...)e$/, "");
}

function usablesOf({ flows, actions }: Core, policy: Policy): Usable[] {
  const saved = flows.list().filter(({ name }) => allowsFlow(policy, name));
  const allowed = actions.list().filter((action) => allowsAction(policy, action));
  return [
    ...saved.map(
      (flow): Usable => ({
        kind: "flow",
        name: flow.name,
        description: flow.description ?? "",
        input: fieldsSchema(flow.inputs, flow.additional_inputs),
        output: flow.returns ? fieldsSchema(flow.returns) : Object.keys(flow.outputs ?? {}),
        words: [...(flow.tags ?? []), ...(flow.phrases ?? [])],
      }),
    ),
    ...allowed.map(
      ({ name, description, input, output, effect }): Usable => ({
        kind: "action",
        ...{ name, description, input, output },
        pure: effect === "pure",
      }),
    ),
  ].filter(({ kind }) => policy.steps.includes(kind));
}

/** What the policy allows, and the part of it that the model has been shown. */
export class Toolbox {
  readonly shown = new Set<Usable>();
  readonly #usables: Usable[];
  readonly #most: number;
  readonly #index = new MiniSearch({
    fields: ["name", "description", "words"],
    tokenize: wordsOf,
    processTerm: termOf,
    searchOptions: { boost: { name: 3 }, prefix: (term) => term.length > 3, fuzzy: 0.15 },
  });

  constructor(core: Core, policy: Policy) {
    this.#usables = usablesOf(core, policy);
    this.#most = policy.retrieve;
    this.#index.addAll(
      this.#usables.map(({ name, description, input, words = [] }, id) => {
        const fields = isObject(input?.properties) ? Object.keys(input.properties) : [];
        return { id, name, description, words: [...words, ...fields].join(" ") };
      }),
    );
  }

  get(kind: Usable["kind"], name: string): Usable | undefined {
    return this.#usables.find((usable) => usable.kind === kind && usable.name === name);
  }

  /** The best matches for the text that have not been shown yet. They count as shown from here on. */
  retrieve(text: string): Usable[] {
    const hits = this.#index.search(text).map(({ id }) => this.#usables[id] as Usable);
    const fresh = hits.filter((usable) => !this.shown.has(usable)).slice(0, this.#most);
    // A goal may share no word with the flow that meets it, and a short list costs little.
    const effects = this.#usables.filter(({ pure }) => !pure);
    const few = effects.length <= this.#most ? effects : [];
    return this.show([...fresh, ...few]);
  }

  /** Gives those that are new. */
  show(usables: Usable[]): Usable[] {
    const fresh = [...new Set(usables)].filter((usable) => !this.shown.has(usable));
    for (const usable of fresh) this.shown.add(usable);
    return fresh;
  }
}
