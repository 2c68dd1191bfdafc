import { refusal } from "./params.js";

// A value is never written into a shell script. It goes into a variable, and the script gets a
// reference to that, which a shell expands without parsing the result. The scan below only picks
// the quotes for the reference and finds the places where even an expanded value would be run.

export const VALUE_PREFIX = "COUNTERSIGN_VALUE_";

/** Words after which a command's name is still to come. */
const LEADS = new Set("if then else elif while until do ! { time exec command builtin env nohup".split(" "));
/** Commands that run their arguments. */
const EVALUATORS = new Set(["eval", "trap", "let", "alias"]);
const SHELLS = /(^|\/)(sh|bash|dash|ash|ksh|mksh|zsh)$/;
const ASSIGNMENT = /^[A-Za-z_]\w*\+?=/;
const HEREDOC = /^<<(-?)[ \t]*((?:'[^']*'|"[^"]*"|[^\s;&|()<>])+)/;

export const isShell = (program: string): boolean => SHELLS.test(program);
export const isScriptFlag = (argument: string): boolean =>
  /^-[A-Za-z]+$/.test(argument) && argument.includes("c");

interface Code {
  kind: "code";
  closer?: string;
  /** The finished words of the present command, from its name on. */
  words: string[];
  word: string;
  /** The present word is a redirection's target. */
  target?: boolean;
}

type Heredoc = { kind: "heredoc"; end: string; quoted: boolean; tabs: boolean; line: string };
type Frame = Code | Heredoc | { kind: "single" | "ansi" | "double" | "comment" | "sum" | "group" };

const code = (closer?: string): Code => ({ kind: "code", closer, words: [], word: "" });

function unsafe(why: string): never {
  throw refusal("unsafe_value", `A \${{ }} in the script ${why}.`);
}

class Scanner {
  private readonly frames: Frame[] = [code()];
  private readonly heredocs: Heredoc[] = [];

  private get top(): Frame {
    return this.frames.at(-1) as Frame;
  }

  private get command(): Code {
    return this.frames.findLast((frame) => frame.kind === "code") as Code;
  }

  /** Gives the text back, with a last `$` made literal if a value follows: `$${{ price }}`. */
  read(text: string, beforeValue: boolean): string {
    for (let at = 0; at < text.length; ) {
      const rest = text.slice(at, at + 200);
      if (beforeValue && at === text.length - 1 && !["single", "comment"].includes(this.top.kind)) {
        if (rest === "\\") unsafe("follows a backslash. Remove it, or double it");
        if (rest === "$" && this.top.kind !== "ansi") return `${text.slice(0, at)}\\$`;
      }
      at += this.step(rest);
    }
    return text;
  }

  reference(name: string, value: string): string {
    const { top, command } = this;
    const variable = `\${${name}}`;
    if (top.kind === "comment") return "";
    if (top.kind === "heredoc") {
      if (top.quoted) unsafe("is in a here-document with a quoted marker. Remove the marker's quotes");
      top.line += variable;
      return variable;
    }
    if (top.kind === "sum" || top.kind === "group") {
      return /^-?\d+$/.test(value) ? variable : unsafe("is in arithmetic, so it must be a whole number");
    }
    const [program] = command.words;
    if (program === undefined && !command.target && !ASSIGNMENT.test(command.word))
      unsafe("stands where a command's name goes. Write the command in the flow itself");
    if (EVALUATORS.has(program ?? "") || (isShell(program ?? "") && isScriptFlag(command.words.at(-1) ?? "")))
      unsafe(`would be run by ${program}. Pass it as an argument`);
    command.word += variable;
    if (top.kind === "double") return variable;
    return top.kind === "code" ? `"${variable}"` : `'"${variable}"${top.kind === "ansi" ? "$" : ""}'`;
  }

  /** Each of these takes what it can from the start of `rest`, and gives its length. */
  private step(rest: string): number {
    const { top } = this;
    const char = rest.charAt(0);
    switch (top.kind) {
      case "code":
        return this.inCode(top, rest);
      case "heredoc":
        return this.inHeredoc(top, rest);
      case "comment":
        return char === "\n" ? this.leave(0) : 1;
      case "single":
        return char === "'" ? this.leave(1) : this.spell(char);
      case "ansi":
        return char === "'" ? this.leave(1) : this.spell(rest.slice(0, char === "\\" ? 2 : 1));
      case "double":
        return char === '"' ? this.leave(1) : (this.expansion(rest) ?? this.spell(char));
      default:
        if (char === ")") return this.leave(top.kind === "sum" ? 2 : 1);
        return char === "(" ? this.enter({ kind: "group" }, 1) : (this.expansion(rest) ?? 1);
    }
  }

  private expansion(rest: string): number | undefined {
    if (rest.startsWith("\\") || rest.startsWith("$$")) return 2;
    if (rest.startsWith("$((")) return this.enter({ kind: "sum" }, 3);
    if (rest.startsWith("$(")) return this.enter(code(")"), 2);
    return rest.startsWith("`") ? this.enter(code("`"), 1) : undefined;
  }

  private inCode(frame: Code, rest: string): number {
    const char = rest.charAt(0);
    if (char === frame.closer) return this.leave(1);
    if (char === "#" && frame.word === "") return this.enter({ kind: "comment" }, 1);
    if (char === "'" || char === '"') return this.enter({ kind: char === "'" ? "single" : "double" }, 1);
    if (rest.startsWith("$'")) return this.enter({ kind: "ansi" }, 2);
    if (rest.startsWith("((")) return this.enter({ kind: "sum" }, 2);
    if (char === "(") {
      const list = ASSIGNMENT.test(frame.word);
      return this.enter({ ...code(")"), words: list ? [frame.word] : [] }, 1);
    }
    if (!/[\s;&|)<>]/.test(char)) return this.expansion(rest) ?? this.spell(char);

    this.endWord(frame);
    const [opening, tabs, marker = ""] = HEREDOC.exec(rest) ?? [];
    if (opening) {
      const end = marker.replace(/['"\\]/g, "");
      this.heredocs.push({ kind: "heredoc", end, quoted: end !== marker, tabs: Boolean(tabs), line: "" });
      return opening.length;
    }
    const [redirection] = /^(?:[<>]+[&|]?|&>+)/.exec(rest) ?? [];
    if (redirection) {
      frame.target = true;
      return redirection.length;
    }
    if (!/[ \t]/.test(char)) Object.assign(frame, { words: [], target: false });
    if (char === "\n") this.frames.push(...this.heredocs.splice(0).reverse());
    return 1;
  }

  private endWord(frame: Code): void {
    const { word, words, target } = frame;
    if (word === "") return;
    const leading = words.length === 0 && (LEADS.has(word) || ASSIGNMENT.test(word) || /^\d$/.test(word));
    if (!target && !leading) words.push(word);
    Object.assign(frame, { word: "", target: false });
  }

  private inHeredoc(frame: Heredoc, rest: string): number {
    if (!rest.startsWith("\n")) {
      frame.line += rest.charAt(0);
      return (frame.quoted ? undefined : this.expansion(rest)) ?? 1;
    }
    const line = frame.tabs ? frame.line.replace(/^\t+/, "") : frame.line;
    frame.line = "";
    return line === frame.end ? this.leave(1) : 1;
  }

  private spell(text: string): number {
    this.command.word += text;
    return text.length;
  }

  private enter(frame: Frame, length: number): number {
    this.frames.push(frame);
    return length;
  }

  private leave(length: number): number {
    this.frames.pop();
    return length;
  }
}

/** Bash, ksh and zsh run the `$(…)` in `a[$(…)]` wherever they take a value for a number or a name. */
function hasLiveSubscript(value: string): boolean {
  const at = value.search(/\w\[/);
  return at >= 0 && /\$[({]|`/.test(value.slice(at));
}

/** `parts` alternates the author's text and values. `shell` is the real file of the shell that will run it. */
export function bindScript(
  parts: string[],
  shell: string,
): { script: string; variables: Record<string, string> } {
  const scanner = new Scanner();
  const variables: Record<string, string> = {};
  const pieces = parts.map((part, index) => {
    if (index % 2 === 0) return scanner.read(part, index < parts.length - 1);
    if (!/\/dash$/.test(shell) && hasLiveSubscript(part))
      unsafe("holds text like a[$(…)], which this shell may run. Pass it in stdin");
    const name = `${VALUE_PREFIX}${(index + 1) / 2}`;
    variables[name] = part;
    return scanner.reference(name, part);
  });
  return { script: pieces.join(""), variables };
}
