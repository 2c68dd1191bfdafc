import { type Box, type Edge, type Graph, joinOf, type Lane, statusText } from "./graph.js";
import { type Theme, toneOf } from "./theme.js";

/** For Graphviz's HTML-like labels, which also give `\N` and the like a meaning. */
function escaped(text: string): string {
  return text.replace(/[&<>"[\]]/g, (char) => `&#${char.charCodeAt(0)};`).replaceAll("\\", "\\\\") || " ";
}

const font = (html: string, size: number, color: string) =>
  `<font point-size="${size}" color="${color}">${html}</font>`;

/** Of the fonts that a picture may be shown in. Boxes are measured for it, so the text fits in all. */
const WIDEST_FONT = "DejaVu Sans";

const OUTLINES = {
  gate: 'style="rounded,filled" penwidth=2 peripheries=2',
  person: 'style="rounded,filled" penwidth=2',
  step: 'style="rounded,filled"',
  container: "style=filled",
  terminal: 'style="rounded,filled" height=0.3 margin="0.14,0.03"',
};

/** The graph in Graphviz's language. */
export function toDot({ title, start, main, end, hooks, edges }: Graph, theme: Theme): string {
  const { page, cluster, ink, muted, tones } = theme;

  function node(box: Box): string {
    const tone = toneOf(box);
    const { fill, stroke } = tones[tone];
    const status = statusText(box);
    const quiet = tone === "faint" || tone === "plain";
    const rows = [
      font(`<b>${escaped(box.title)}</b>`, 12, tone === "faint" ? muted : ink),
      ...box.notes.map((note) => font(escaped(note), 10, muted)),
      ...(status ? [font(`<b>${escaped(status)}</b>`, 10, quiet ? muted : stroke)] : []),
    ].map((row) => `<tr><td>${row}</td></tr>`);
    const label = `<table border="0" cellspacing="0" cellpadding="1">${rows.join("")}</table>`;
    return `${box.key} [label=<${label}> ${OUTLINES[box.look]} fillcolor="${fill}" color="${stroke}"]`;
  }

  const group = (key: string, label: string, style: string, lines: string[]) => [
    `subgraph cluster_${key} {`,
    `label=${label ? `<${font(escaped(label), 10, muted)}>` : '""'} labeljust=l margin=12`,
    `style="rounded,${style}" fillcolor="${cluster}" color="${tones.faint.stroke}"`,
    ...lines,
    "}",
  ];

  const aside = ({ key, label, boxes }: Lane) => group(key, label, "dashed", boxes.flatMap(boxLines));

  function boxLines(box: Box): string[] {
    const fallbacks = box.fallbacks.flatMap(aside);
    if (box.look !== "container") return [node(box), ...fallbacks];
    const inner = box.bodies.flatMap(({ boxes }) => boxes.flatMap(boxLines));
    const join = `${joinOf(box)} [shape=point width=0.08 height=0.08 color="${muted}"]`;
    return [...group(box.key, "", "filled", [node(box), ...inner, join]), ...fallbacks];
  }

  function edge({ from, to, kind, label }: Edge): string {
    const text = label ? `label=<${font(` ${escaped(label)} `, 9, muted)}>` : "";
    const style = { order: "solid", jump: "dashed", back: "dashed", aside: "dotted" }[kind];
    // Written backwards, an edge that leads up leaves the order of the steps as it is.
    const ends = kind === "back" ? `${to} -> ${from} [dir=back weight=0` : `${from} -> ${to} [`;
    return `${ends} style=${style} ${text}]`;
  }

  return [
    `digraph ${JSON.stringify(title)} {`,
    `graph [bgcolor="${page}" pad=0.2 nodesep=0.35 ranksep=0.3 fontname="${WIDEST_FONT}"]`,
    `node [shape=box fontname="${WIDEST_FONT}" margin="0.16,0.07"]`,
    `edge [color="${muted}" arrowsize=0.6 fontname="${WIDEST_FONT}"]`,
    ...[start, ...main.boxes, end].flatMap(boxLines),
    ...hooks.flatMap(aside),
    ...edges.map(edge),
    "}",
  ].join("\n");
}
