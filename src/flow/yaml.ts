import {
  Composer,
  type CST,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  type Node,
  Parser,
  type Scalar,
  type YAMLError,
  type YAMLMap,
} from "yaml";
import { isObject, type Json } from "../json.js";
import { inMegabytes, LIMITS } from "../limits.js";
import { quoted } from "../text/near.js";
import { type Path, type Position, type Problem, ProblemsError } from "./problems.js";

export interface YamlFile {
  /** Null for an empty file. */
  data: Json;
  /** Where the value at `path` is written, or its key. For a missing one, the nearest place around it. */
  locate(path: Path, part?: "key" | "value"): Position;
}

/** Room for the deepest steps, at five levels each, with the deepest value inside. */
export const MOST_LEVELS = LIMITS.flowNesting * 6 + 8;
/** What aliases may add to a file, counted in characters. */
const MOST_ALIASED = 2 * LIMITS.flowFileBytes;
const MOST_PROBLEMS = 20;
/** Each token costs the parser hundreds of bytes, so a file of nothing but tiny ones is refused early. */
const BYTES_PER_TOKEN = 2;

export const TOO_DEEP = `This is nested too deeply: the limit is ${LIMITS.flowNesting} levels of nesting. Flatten it.`;

/** Slips whose error the parser reports on some later line. */
const STRAY_LINES: [RegExp, string][] = [
  [/^```/m, "Remove the ``` lines around the text."],
  [/^ *\/[/*]/m, "Remove the // or /* comment, or start it with #."],
];

const FIXES: [RegExp, string][] = [
  [/^[ ]*\t/, "Indent with spaces, not tabs."],
  [/(^[ -]*|:)[\u00a0\u2000-\u200b\u3000]/, "Replace the non-breaking or wide spaces with ordinary ones."],
  [/[‘’“”]/, "Use straight quotes, not curly ones."],
  [/\$\{\{/, 'Put the whole value in quotes: inside { } or [ ], or around ": ", a ${{ }} needs them.'],
  [/: .*: /, 'Put a value that holds ": " in quotes.'],
];

class Reader {
  readonly problems: Problem[] = [];
  private readonly lines = new LineCounter();
  private readonly anchors = new Map<string, { value: Json; size: number; height: number } | "open">();
  private size = 0;
  private aliased = 0;
  private deepest = 0;

  constructor(
    private readonly text: string,
    private readonly file: string | undefined,
    private readonly mostTokens: number,
  ) {}

  position(offset: number): Position {
    const { line, col } = this.lines.linePos(offset);
    return { line, column: col };
  }

  report(at: number | Node, message: string, code = "invalid_yaml"): null {
    const position = this.position(typeof at === "number" ? at : (at.range?.[0] ?? 0));
    this.problems.push({ severity: "error", code, message, path: [], file: this.file, ...position });
    if (code === "limit_exceeded" || this.problems.length >= MOST_PROBLEMS) this.stopIfWrong();
    return null;
  }

  stopIfWrong(): void {
    if (this.problems.length > 0) throw new ProblemsError("invalid_yaml", this.problems);
  }

  /** Token by token, so that endless nesting is refused before anything recurses into it. */
  private *tokens(): Generator<CST.Token> {
    const parser = new Parser(this.lines.addNewLine);
    this.lines.addNewLine(0);
    let count = 0;
    for (const lexeme of new Lexer().lex(this.text)) {
      if (++count > this.mostTokens) {
        const message = `This has more than the limit of ${this.mostTokens.toLocaleString("en-US")} values and punctuation marks. Split it, or move its data out.`;
        this.report(parser.offset, message, "limit_exceeded");
      }
      for (const token of parser.next(lexeme)) {
        // After a stray token, the parser calls each one that follows an error too.
        yield token;
        if (token.type === "error") return yield* parser.end();
      }
      if (parser.stack.length > MOST_LEVELS + 2) this.report(parser.offset, TOO_DEEP, "limit_exceeded");
    }
    yield* parser.end();
  }

  private reportSyntax({ pos: [offset], message, code }: YAMLError): void {
    const { line, column } = this.position(offset);
    if (this.problems.at(-1)?.line === line) return;
    const written = this.text.slice(offset - column + 1, offset + 200).split("\n")[0] ?? "";
    const fix =
      code === "TAG_RESOLVE_FAILED"
        ? "Put a value that starts with ! in quotes."
        : (STRAY_LINES.find(([sign]) => this.text.search(sign) === 0)?.[1] ??
          FIXES.find(([sign]) => sign.test(written.slice(0, 400)))?.[1] ??
          STRAY_LINES.find(([sign]) => sign.test(this.text))?.[1] ??
          "Check the indentation, quotes and brackets here.");
    this.report(offset, `${message.slice(0, 160).replace(/\.$/, "")}. ${fix}`);
  }

  parse(): Node | undefined {
    // The library's own check for repeated keys takes quadratic time; `map` below does it instead.
    const composer = new Composer({ uniqueKeys: false, schema: "core", resolveKnownTags: false });
    let root: Node | undefined;
    for (const { errors, warnings, contents, range } of composer.compose(this.tokens())) {
      const dropped = warnings.filter(({ code }) => code === "TAG_RESOLVE_FAILED");
      for (const error of [...errors, ...dropped]) this.reportSyntax(error);
      if (!contents || (isScalar(contents) && contents.source === "")) continue;
      if (!root) root = contents;
      else this.report(range[0], "A second document starts here. Keep one in each file.");
    }
    this.stopIfWrong();
    return root;
  }

  /** As in `title: Order #${{ inputs.id }}` or `Room #4`. A comment has a space after its mark. */
  private isCutShort({ range }: Scalar): boolean {
    const end = range?.[1] ?? 0;
    return /^ #(\d|\$\{)/.test(this.text.slice(end, end + 4));
  }

  private scalar(node: Scalar): Json {
    const { value, source = "" } = node;
    this.size += source.length;
    // YAML reads `if: ! done` as the text "done".
    if (node.tag === "!") return this.report(node, "YAML drops this !. Put the whole value in quotes.");
    if (node.type === "PLAIN" && typeof value === "string" && this.isCutShort(node))
      return this.report(
        node,
        "YAML takes the # for a comment, and drops the rest. Put the whole value in quotes.",
      );
    if (typeof value !== "number") return value as Json;
    // As numbers, an account 00123 would lose its zeros and a long id its last digits.
    if (/^0\d+$/.test(source) || (/^[-+]?\d+$/.test(source) && !Number.isSafeInteger(value))) return source;
    return Number.isFinite(value)
      ? value
      : this.report(node, `${source} is not a finite number. Put it in quotes if it is text.`);
  }

  private map(node: YAMLMap, depth: number): Json {
    const entries = new Map<string, Json>();
    const written = new Set<string>();
    for (const { key, value } of node.items) {
      if (!isScalar(key)) {
        this.report(
          isNode(key) ? key : node,
          'A key must be plain text. For a placeholder, write "${{ … }}".',
        );
        continue;
      }
      const name = keyOf(key);
      if (key.anchor) this.value(key, depth);
      else this.size += name.length;
      const item = this.value(value, depth);
      if (name === "<<" && key.type === "PLAIN") {
        for (const merged of [item].flat()) {
          if (!isObject(merged))
            this.report(key, "<< merges only maps. Give it an alias of one, such as *defaults.");
          else for (const entry of Object.entries(merged)) if (!entries.has(entry[0])) entries.set(...entry);
        }
        continue;
      }
      if (written.has(name))
        this.report(key, `${quoted(name)} is written twice here. Remove one.`, "duplicate_key");
      written.add(name);
      entries.set(name, item);
    }
    return Object.fromEntries(entries);
  }

  private alias(node: Node, name: string, depth: number): Json {
    const target = this.anchors.get(name);
    if (target === "open")
      return this.report(node, `The alias *${name} is inside its own anchor. Remove it.`);
    if (!target)
      return this.report(
        node,
        `No anchor &${name} comes before this. Put text that starts with * in quotes.`,
      );
    this.size += target.size;
    this.aliased += target.size;
    this.deepest = Math.max(this.deepest, depth + target.height);
    if (this.deepest > MOST_LEVELS) this.report(node, TOO_DEEP, "limit_exceeded");
    if (this.aliased > MOST_ALIASED) {
      this.report(
        node,
        `Aliases add more than the limit of ${inMegabytes(MOST_ALIASED)} to this file. Use fewer.`,
        "limit_exceeded",
      );
    }
    return structuredClone(target.value);
  }

  value(node: unknown, depth: number): Json {
    if (!isNode(node)) return null;
    if (isAlias(node)) return this.alias(node, node.source, depth);
    const { size, deepest } = this;
    if (node.anchor) this.anchors.set(node.anchor, "open");
    this.size += 8;
    this.deepest = depth;
    let value: Json;
    if (isSeq(node)) value = node.items.map((item) => this.value(item, depth + 1));
    else value = isMap(node) ? this.map(node, depth + 1) : this.scalar(node);
    if (node.anchor)
      this.anchors.set(node.anchor, { value, size: this.size - size, height: this.deepest - depth });
    this.deepest = Math.max(deepest, this.deepest);
    return value;
  }
}

function keyOf(key: Scalar): string {
  return key.source ?? String(key.value);
}

function offsetOf(root: Node | undefined, path: Path, part: "key" | "value"): number {
  let [node, key]: unknown[] = [root, root];
  for (const step of path) {
    const pair =
      isMap(node) && node.items.find((item) => isScalar(item.key) && keyOf(item.key) === String(step));
    const item = isSeq(node) && node.items[Number(step)];
    if (!pair && !item) break;
    [node, key] = pair ? [pair.value, pair.key] : [item, item];
  }
  // A block starts on the line after its key, and the key is what a person looks for.
  const place = part === "value" && isScalar(node) && node.source !== "" ? node : key;
  return (isNode(place) && place.range?.[0]) || 0;
}

/**
 * Reads YAML or JSON as plain data, within bounds on size, nesting and aliases.
 * Throws a ProblemsError (`invalid_yaml`) whose lines start with `file:line:column`.
 */
export function readYaml(text: string, file?: string, { maxBytes = LIMITS.flowFileBytes } = {}): YamlFile {
  if (Buffer.byteLength(text) > maxBytes) throw new ProblemsError("invalid_yaml", [tooLarge(file, maxBytes)]);
  const clean = text.replace(/^\ufeff+/, "").replace(/\r\n?/g, "\n");
  const reader = new Reader(clean, file, maxBytes / BYTES_PER_TOKEN);
  const root = reader.parse();
  const data = reader.value(root, 0);
  reader.stopIfWrong();
  return { data, locate: (path, part = "value") => reader.position(offsetOf(root, path, part)) };
}

export function tooLarge(file: string | undefined, maxBytes: number = LIMITS.flowFileBytes): Problem {
  const message = `This is larger than the limit of ${inMegabytes(maxBytes)}. Split it into smaller files.`;
  return { severity: "error", code: "limit_exceeded", message, path: [], file };
}
