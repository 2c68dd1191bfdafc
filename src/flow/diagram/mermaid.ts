import { type Box, type Edge, type Graph, joinOf, type Lane, statusText } from "./graph.js";
import { THEMES, type ThemeName, toneOf } from "./theme.js";

const SHAPES = {
  gate: ["{{", "}}"],
  person: ["[/", "/]"],
  step: ["(", ")"],
  container: ["[[", "]]"],
  terminal: ["([", "])"],
} as const;

/** Mermaid reads HTML, Markdown, maths, icons and directives in a label. Entity codes it does not. */
function quoted(...lines: string[]): string {
  const code = (char: string) => `#${char.charCodeAt(0)};`;
  const safe = (text: string) => text.replace(/["#$%&*;<>[\\\]`{|}~]|:(?! )|\b_|_\b/g, code);
  return `"${lines.map(safe).join("<br/>")}"`;
}

const subgraph = (key: string, label: string, lines: string[]) => [
  `subgraph ${key}_group [${quoted(label || " ")}]`,
  ...lines.map((text) => `  ${text}`),
  "end",
];

const aside = ({ key, label, boxes }: Lane) => subgraph(key, label, boxes.flatMap(boxLines));

function boxLines(box: Box): string[] {
  const [open, close] = SHAPES[box.look];
  const status = statusText(box);
  const label = quoted(box.title, ...box.notes, ...(status ? [status] : []));
  const node = `${box.key}${open}${label}${close}:::${toneOf(box)}`;
  const inner = box.bodies.flatMap(({ boxes }) => boxes.flatMap(boxLines));
  const own =
    box.look === "container" ? subgraph(box.key, "", [node, ...inner, `${joinOf(box)}((" "))`]) : [node];
  return [...own, ...box.fallbacks.flatMap(aside)];
}

function edgeLine({ from, to, kind, label }: Edge): string {
  return `${from} ${kind === "order" ? "-->" : "-.->"}${label ? `|${quoted(label)}|` : ""} ${to}`;
}

export function toMermaid({ start, main, end, hooks, edges }: Graph, theme: ThemeName): string {
  const { tones, ink } = THEMES[theme];
  const lines = [
    ...[start, ...main.boxes, end].flatMap(boxLines),
    ...hooks.flatMap(aside),
    ...edges.map(edgeLine),
    ...Object.entries(tones).map(
      ([tone, { fill, stroke }]) => `classDef ${tone} fill:${fill},stroke:${stroke},color:${ink}`,
    ),
  ];
  return `flowchart TD\n${lines.map((text) => `  ${text}\n`).join("")}`;
}
