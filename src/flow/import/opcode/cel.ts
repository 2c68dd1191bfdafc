import { VARIABLES } from "../../expression.js";
import { keysOf, type Paths, ROOTS } from "./paths.js";

// OPCODE's conditions are CEL already. Only the variables differ, so the rest stays as it was written.

const LONGEST = 16_000;
const STRING = String.raw`[rRbB]{0,2}(?:"""[\s\S]*?"""|'''[\s\S]*?'''|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')`;
const LINK = String.raw`\.[A-Za-z_]\w*\b(?!\s*\()|\[(?:'[^'\\]*'|"[^"\\]*"|\d{1,9})\]`;
const PATH = String.raw`[A-Za-z_]\w*(?:${LINK})*`;
const TOKEN = new RegExp(
  String.raw`['"]([\w.-]+)['"]\s+in\s+steps\b(?![.[])|${STRING}|\.\s*\w+|\d\w*|has\(\s*(${PATH})\s*\)|(${PATH})`,
  "g",
);

/** `secrets` is for placeholders alone. */
const isVariable = (name: string) => ROOTS.includes(name) && name !== "secrets";

export function fromCel(source: string, paths: Paths): string {
  if (source.length > LONGEST)
    return paths.refuse(`This expression is over the limit of ${LONGEST} characters. Split it.`);
  const bare = /^\s*\$\{\{([\s\S]*)\}\}\s*$/.exec(source)?.[1] ?? source;

  function translate(path: string): string {
    const keys = keysOf(path) ?? [];
    const root = String(keys[0]);
    if (isVariable(root)) return paths.inExpression(keys);
    // The file's own `item`, as in `exists(item, …)`, must not hide ours.
    return VARIABLES.some((name) => name === root) ? `${root}_${path.slice(root.length)}` : path;
  }

  const result = bare.replace(TOKEN, (token, stepId?: string, tested?: string, path?: string) => {
    if (stepId) return `(default(${paths.inExpression(["steps", stepId])}, null) != null)`;
    if (!tested) return path ? translate(path) : token;
    const keys = keysOf(tested) ?? [];
    const nullWhenAbsent = paths.isOptional(keys) || (keys[0] === "steps" && keys.length === 2);
    return nullWhenAbsent ? `(${translate(tested)} != null)` : `has(${translate(tested)})`;
  });
  if (/\/(?!\/)/.test(bare.replace(TOKEN, "")))
    paths.warn(
      "import_differs",
      "Here 7 / 2 is 3.5, also for whole numbers. In the imported flow, floor(7 / 2) gives 3.",
    );
  return result.trim();
}
