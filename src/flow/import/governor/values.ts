import { isObject, type Json } from "../../../json.js";
import { quoted, suggest } from "../../../text/near.js";
import type { Path } from "../../problems.js";
import { mapStrings } from "../../template.js";
import type { Template } from "../../types.js";
import type { Translation } from "../translation.js";
import { constant, mapOf, type Piece, textExpression, textTemplate } from "../write.js";

export const PLACEHOLDER = /\$\{([\w.]+)\}/;
const ORDERS = { gt: ">", ge: ">=", lt: "<", le: "<=" };
const OPERATORS = ["var", "not", "and", "or", "equals", "contains", ...Object.keys(ORDERS)];

/** The operator and operand of a one-key map. */
function operationOf(value: Json): [string, Json] | undefined {
  const [entry, more] = isObject(value) ? Object.entries(value) : [];
  return entry && !more ? entry : undefined;
}

const isOperation = (value: Json): boolean => OPERATORS.includes(operationOf(value)?.[0] ?? "");

/** AgentGovernor's `${path}` and expressions, at one place in a file. */
export class Values {
  constructor(
    /** Gives the expression for a path. */
    private readonly read: (name: string, at: Path) => string,
    private readonly translation: Translation,
    private readonly path: Path,
  ) {}

  private pieces(text: string): Piece[] {
    return text
      .split(PLACEHOLDER)
      .map((piece, i) => (i % 2 ? { expression: this.read(piece, this.path) } : piece));
  }

  template(value: Json): Template {
    return mapStrings(value, (text) => textTemplate(this.pieces(text)));
  }

  /** As `expression`, but a lone `${path}` keeps its type, since text cannot be looped over. */
  typed(value: Json): string {
    const [before, name, after] = typeof value === "string" ? value.split(PLACEHOLDER) : [];
    const lone = name && !before && !after && value === `\${${name}}`;
    return lone ? this.read(name, this.path) : this.expression(value);
  }

  expression(value: Json): string {
    const [operator, operand = null] = (isOperation(value) && operationOf(value)) || [];
    if (operator) return this.operation(operator, operand);
    if (typeof value === "string") return textExpression(this.pieces(value));
    if (Array.isArray(value)) return `[${value.map((item) => this.expression(item)).join(", ")}]`;
    if (!isObject(value)) return constant(value);
    return mapOf(Object.entries(value).map(([key, item]) => [key, this.expression(item)]));
  }

  condition(value: Json): string {
    const [operator] = operationOf(value) ?? [];
    if (operator !== undefined && !isOperation(value))
      return this.translation.refuse(
        this.path,
        `There is no operator ${quoted(operator)}. ${suggest(operator, OPERATORS)}`,
      );
    const expression = this.expression(value);
    if (typeof value === "boolean" || (operator && operator !== "var")) return expression;
    const falsy =
      'type(v) == string ? v.trim().lowerAscii() in ["", "false", "0", "no", "none", "null"] : v in [null, false, 0, [], {}]';
    return `!cel.bind(v, ${expression}, ${falsy})`;
  }

  private operation(operator: string, operand: Json): string {
    const refuse = (takes: string) => this.translation.refuse(this.path, `"${operator}" takes ${takes}.`);
    if (operator === "var")
      return typeof operand === "string"
        ? this.read(operand, this.path)
        : refuse("a path, such as vars.name");
    if (operator === "not") return `!(${this.condition(operand)})`;
    if (!Array.isArray(operand)) return refuse("a list");
    if (operator === "and" || operator === "or") {
      const tests = operand.map((item) => this.condition(item));
      return tests.length > 0
        ? `(${tests.join(operator === "and" ? " && " : " || ")})`
        : String(operator === "and");
    }
    if (operand.length !== 2) return refuse("a list of two values");
    const [a, b] = operand.map((item) => this.expression(item));
    if (operator === "equals") return `(${a} == ${b})`;
    // A clash of types is false, not an error.
    const test =
      operator === "contains"
        ? "type(a) == string ? type(b) == string && a.contains(b) : type(a) in [list, map] && b in a"
        : `([a, b].all(x, type(x) in [int, double]) || [a, b].all(x, type(x) == string)) && a ${ORDERS[operator as keyof typeof ORDERS]} b`;
    return `cel.bind(a, ${a}, cel.bind(b, ${b}, ${test}))`;
  }
}
