import Mustache from "mustache";
import { ActionError, type InlineAction, type InlineContext } from "../engine/action.js";
import { messageOf } from "../errors.js";
import { textOf } from "../flow/expression.js";
import { type Json, valueAt } from "../json.js";
import { inMegabytes, LIMITS } from "../limits.js";
import { ANY, params, refusal, TEXT } from "./params.js";

const MOST_TOKENS = 1_000_000;
const LONGEST_TEMPLATE = 100_000;

type Rendering = { template: string; data?: Json; escape: "none" | "html" };

/** Mustache's own look-up walks prototypes and calls the functions that it finds there. */
class DataContext extends Mustache.Context {
  override push(view: unknown): DataContext {
    return new DataContext(view, this);
  }

  override lookup(name: string): unknown {
    if (name === ".") return this.view;
    const value = valueAt(this.view, name.split("."));
    return value === undefined ? this.parent?.lookup(name) : value;
  }
}

/** Nested sections multiply, so both the work and the output are counted as they grow. */
class BoundedWriter extends Mustache.Writer {
  private tokens = 0;
  private characters = 0;

  constructor(private readonly html: boolean) {
    super();
  }

  private counted(text: string): string {
    this.characters += text.length;
    if (this.characters <= LIMITS.stepOutputBytes && this.tokens <= MOST_TOKENS) return text;
    throw refusal(
      "output_too_large",
      `The template is over the limit of ${inMegabytes(LIMITS.stepOutputBytes)} or ${MOST_TOKENS} tags filled.`,
    );
  }

  override renderTokens(...args: Parameters<Mustache.Writer["renderTokens"]>): string {
    this.tokens += args[0].length + 1;
    return this.counted("") + super.renderTokens(...args);
  }

  override rawValue(token: string[]): string {
    return this.counted(super.rawValue(token));
  }

  override unescapedValue([, name = ""]: string[], context: Mustache.Context): string {
    return this.counted(textOf(context.lookup(name) ?? ""));
  }

  override escapedValue(token: string[], context: Mustache.Context): string {
    const text = this.unescapedValue(token, context);
    return this.html ? Mustache.escape(text) : text;
  }
}

export const templateAction: InlineAction = {
  name: "template.render",
  description: "Fill a Mustache template with `data`.",
  effect: "pure",
  input: params(
    { template: { ...TEXT, maxLength: LONGEST_TEMPLATE } },
    { data: ANY, escape: { enum: ["none", "html"], default: "none" } },
  ),
  verbatim: ["template"],
  run(input: Rendering, { parts }: InlineContext) {
    // A `${{ }}` among the author's text becomes a tag, so that tags inside its value stay text.
    const pieces = parts.template?.some((part, i) => i % 2 === 0 && part) ? parts.template : [input.template];
    const template = pieces.map((part, i) => (i % 2 === 0 ? part : `{{$parts.${i}}}`)).join("");
    const context = new DataContext({ $parts: pieces }).push(input.data ?? {});
    try {
      return { text: new BoundedWriter(input.escape === "html").render(template, context) };
    } catch (error) {
      if (error instanceof ActionError) throw error;
      throw refusal("invalid_template", `The template is not valid Mustache: ${messageOf(error)}.`);
    }
  },
};
