import { quoted, suggest } from "../../../text/near.js";
import { constant, mapOf, member, textExpression } from "../write.js";
import { FUNCTIONS, TAKE_PREDICATE } from "./expr-functions.js";
import { type Key, type Paths, ROOTS } from "./paths.js";

// Expr (expr-lang.org), the language of OPCODE's `expr.eval`, translated to CEL. It has no parser for JavaScript.

const LONGEST = 16_000;
const DEEPEST = 100;
const TOKEN =
  /\s+|\/\/.*|\/\*[\s\S]*?\*\/|(\$\{\{[^{}]*\}\}|\d[\d_]*(?:\.\d+)?(?:e[-+]?\d+)?|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`|not\s+(?:in|contains|startsWith|endsWith|matches)\b|#?[A-Za-z_]\w*|\?\?|\?\.|\.\.|\*\*|[=!<>]=|&&|\|\||[\s\S])/g;

/** Any other name is an input's. */
const EXPR_ROOTS = ROOTS.filter((root) => root !== "loop" && root !== "secrets");
const TEXT_TESTS = ["contains", "startsWith", "endsWith", "matches"];
/** Weakest first. */
const LEVELS = [
  ["||", "or"],
  ["&&", "and"],
  ["==", "!=", "<", ">", "<=", ">=", "in", ...TEXT_TESTS],
  [".."],
  ["+", "-"],
  ["not"],
  ["*", "/", "%"],
  ["-unary"],
  ["??"],
];
const levelOf = (operator: string) => LEVELS.findIndex((operators) => operators.includes(operator));
const ESCAPES: Record<string, string> = { n: "\n", t: "\t", r: "\r", b: "\b", f: "\f", v: "\v" };
const CONSTANTS = new Map([
  ["nil", "null"],
  ["true", "true"],
  ["false", "false"],
]);

class Untranslatable extends Error {}

/** `cel` can stand as an operand as it is. A `path` may be missing, which in Expr is nil and no error. */
interface Term {
  cel: string;
  path?: boolean;
}

const orNil = ({ cel, path }: Term): string => (path ? `default(${cel}, null)` : cel);
const isName = (token: string) => /^[A-Za-z_]\w*$/.test(token);
const isString = (token: string) => token.length > 1 && /^["'`]/.test(token);

function stringOf(token: string): string {
  const text = token.slice(1, -1);
  if (token[0] === "`") return text;
  return text.replace(/\\(u[\da-fA-F]{4}|x[\da-fA-F]{2}|.)/g, (_, code: string) =>
    code.length > 1 ? String.fromCharCode(Number.parseInt(code.slice(1), 16)) : (ESCAPES[code] ?? code),
  );
}

function binary(operator: string, a: Term, b: Term): string {
  if (operator === "??") return `default(${a.cel}, ${orNil(b)})`;
  if (operator === "..") return `range(${a.cel}, ${b.cel} + 1)`;
  if (TEXT_TESTS.includes(operator)) return `${a.cel}.${operator}(${b.cel})`;
  if (operator === "==" || operator === "!=") return `(${orNil(a)} ${operator} ${orNil(b)})`;
  if (operator === "in") return `(${orNil(a)} in ${b.cel})`;
  return `(${a.cel} ${{ or: "||", and: "&&" }[operator] ?? operator} ${b.cel})`;
}

class Parser {
  private at = 0;
  private depth = 0;
  /** How many predicates are open. The innermost one's item is `it<n>`. */
  private predicates = 0;
  private readonly lets: string[] = [];

  constructor(
    private readonly tokens: string[],
    private readonly paths: Paths,
    private readonly data: string | undefined,
  ) {}

  whole(): string {
    const term = this.expression();
    if (this.at < this.tokens.length) this.unexpected();
    return orNil(term);
  }

  private peek(ahead = 0): string {
    return this.tokens[this.at + ahead] ?? "";
  }

  private next(): string {
    if (!this.peek()) this.unexpected();
    return this.tokens[this.at++] as string;
  }

  private take(token: string): boolean {
    if (this.peek() !== token) return false;
    this.at++;
    return true;
  }

  private expect(token: string): void {
    if (!this.take(token)) this.unexpected();
  }

  private unexpected(): never {
    const token = this.peek();
    throw new Untranslatable(
      token ? `${quoted(token)} is not understood at that point` : "it ends too early",
    );
  }

  private name(): string {
    return isName(this.peek()) ? this.next() : this.unexpected();
  }

  private deeper<T>(read: () => T): T {
    if (++this.depth > DEEPEST) throw new Untranslatable(`it is nested deeper than the limit of ${DEEPEST}`);
    const result = read();
    this.depth--;
    return result;
  }

  private listed<T>(close: string, item: () => T): T[] {
    const items: T[] = [];
    while (!this.take(close)) {
      items.push(item());
      if (this.peek() !== close) this.expect(",");
    }
    return items;
  }

  private expression(): Term {
    if (this.take("let")) return this.deeper(() => this.binding());
    let term = this.operators(0);
    while (this.take("|")) term = this.links(this.call(this.name(), [term]));
    if (!this.take("?")) return term;
    const yes = this.deeper(() => this.expression());
    this.expect(":");
    return { cel: `(${term.cel} ? ${orNil(yes)} : ${orNil(this.deeper(() => this.expression()))})` };
  }

  private binding(): Term {
    const name = this.name();
    this.expect("=");
    const value = orNil(this.expression());
    this.expect(";");
    this.lets.push(name);
    const body = orNil(this.expression());
    this.lets.pop();
    return { cel: `cel.bind(let_${name}, ${value}, ${body})` };
  }

  private operators(weakest: number): Term {
    let left = this.deeper(() => this.unary());
    for (;;) {
      const operator = this.peek().replace(/^not\s+/, "");
      const level = operator === "not" ? -1 : levelOf(operator);
      if (level < weakest) return left;
      const negated = this.next() !== operator;
      const cel = binary(operator, left, this.operators(level + 1));
      left = { cel: negated ? `(!${cel})` : cel };
    }
  }

  private unary(): Term {
    if (this.take("!") || this.take("not")) return { cel: `(!${this.operators(levelOf("not")).cel})` };
    if (this.take("-")) return { cel: `(-${this.operators(levelOf("-unary")).cel})` };
    return this.links(this.primary());
  }

  private links(start: Term): Term {
    let term = start;
    for (;;) {
      if (this.take(".") || (this.take("?.") && this.peek() !== "["))
        term = { cel: member(term.cel, this.name()), path: true };
      else if (this.take("[")) term = this.indexed(term.cel);
      else return term;
    }
  }

  private indexed(holder: string): Term {
    const from = this.peek() === ":" ? "0" : this.expression().cel;
    if (this.take(":")) {
      const to = this.peek() === "]" ? "" : `, ${this.expression().cel}`;
      this.expect("]");
      return { cel: `slice(${holder}, ${from}${to})` };
    }
    this.expect("]");
    const fromEnd = /^\(-([1-9]\d*)\)$/.exec(from)?.[1];
    return { cel: fromEnd ? `reverse(${holder})[${Number(fromEnd) - 1}]` : `${holder}[${from}]`, path: true };
  }

  private primary(): Term {
    const token = this.peek();
    // `.field` is short for `#.field`.
    if (this.predicates > 0 && (token === "." || this.take("#"))) return { cel: `it${this.predicates}` };
    if (this.take("(")) {
      const term = this.expression();
      this.expect(")");
      return term;
    }
    if (this.take("[")) return { cel: `[${this.listed("]", () => orNil(this.expression())).join(", ")}]` };
    if (this.take("{")) return { cel: mapOf(this.listed("}", () => this.entry())) };
    if (/^\d/.test(token)) return { cel: constant(Number(this.next().replaceAll("_", ""))) };
    if (isString(token)) return { cel: textExpression(this.paths.pieces(stringOf(this.next()))) };
    if (token.startsWith("${{")) return { cel: this.paths.inPlaceholder(this.next().slice(3, -2)) };
    if (token === "if") throw new Untranslatable("if … else has no translation. Write a ? b : c");
    const name = this.name();
    return this.peek() === "(" ? this.call(name, []) : this.variable(name);
  }

  private entry(): [string, string] {
    const key = isString(this.peek()) ? stringOf(this.next()) : this.name();
    this.expect(":");
    return [key, orNil(this.expression())];
  }

  private variable(name: string): Term {
    if (this.lets.includes(name)) return { cel: `let_${name}` };
    const fixed = name === "data" ? this.data : CONSTANTS.get(name);
    if (fixed) return { cel: fixed };
    if (!EXPR_ROOTS.includes(name)) return { cel: member("inputs", name), path: true };
    const keys: Key[] = [name];
    for (;;) {
      const [link, key] = [this.peek(), this.peek(1)];
      if ((link === "." || link === "?.") && isName(key)) this.at += 2;
      else if (link === "[" && isString(key) && this.peek(2) === "]") this.at += 3;
      else return { cel: this.paths.inExpression(keys), path: true };
      keys.push(isName(key) ? key : stringOf(key));
    }
  }

  private call(name: string, piped: Term[]): Term {
    const known = FUNCTIONS.get(name);
    if (!known)
      throw new Untranslatable(
        `${name}() has no translation. ${suggest(name, FUNCTIONS.keys()).replace(/\.$/, "")}`,
      );
    this.expect("(");
    let count = piped.length;
    const written = this.listed(")", () =>
      count++ === 1 && TAKE_PREDICATE.has(name) ? this.predicate() : this.expression().cel,
    );
    const [least, most, translate] = known;
    if (count < least || count > most)
      throw new Untranslatable(`${name}() with ${count} arguments has no translation`);
    return { cel: translate([...piped.map(({ cel }) => cel), ...written], `it${this.predicates + 1}`) };
  }

  private predicate(): string {
    this.predicates++;
    // Braces are optional, and `{name: …}` is a map.
    const braced = this.peek(2) !== ":" && this.take("{");
    const body = orNil(this.expression());
    if (braced) this.expect("}");
    this.predicates--;
    return body;
  }
}

/** `data` is the expression for the step's `data` parameter. */
export function fromExpr(source: string, paths: Paths, data: string | undefined): string {
  try {
    if (source.length > LONGEST) throw new Untranslatable(`it is over the limit of ${LONGEST} characters`);
    const tokens = [...source.matchAll(TOKEN)].flatMap(([, token]) => token ?? []);
    return new Parser(tokens, paths, data).whole();
  } catch (error) {
    if (!(error instanceof Untranslatable)) throw error;
    return paths.refuse(
      `Cannot translate the expression ${quoted(source)}: ${error.message.replace(/[^?…]$/, "$&.")}`,
    );
  }
}
