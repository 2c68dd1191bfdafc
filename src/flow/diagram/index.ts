import type { FlowDefinition } from "../types.js";
import { toAscii } from "./ascii.js";
import { toDot } from "./dot.js";
import { graphOf, type RunProgress } from "./graph.js";
import { toMermaid } from "./mermaid.js";
import { tooComplex, toPicture } from "./picture.js";
import { THEME_NAMES, THEMES, type ThemeName } from "./theme.js";

export { THEME_NAMES };

export const DIAGRAM_FORMATS = ["ascii", "mermaid", "svg", "png"] as const;
export type DiagramFormat = (typeof DIAGRAM_FORMATS)[number];

const PICTURE_STEPS = 200;
const PICTURE_EDGES = 800;

export interface DiagramOptions {
  format: DiagramFormat;
  theme?: ThemeName;
  run?: RunProgress;
}

export interface Diagram {
  /** The media type. */
  type: string;
  /** Bytes for a PNG; text for the rest. */
  body: string | Buffer;
}

export async function drawFlow(
  flow: FlowDefinition,
  { format, theme = "light", run }: DiagramOptions,
): Promise<Diagram> {
  if (format === "ascii") return { type: "text/plain", body: toAscii(graphOf(flow, run)) };
  if (format === "mermaid") return { type: "text/plain", body: toMermaid(graphOf(flow, run), theme) };
  const graph = graphOf(flow, run, PICTURE_STEPS);
  if (graph.edges.length > PICTURE_EDGES)
    throw tooComplex(`it has ${graph.edges.length} arrows, and the limit is ${PICTURE_EDGES}`);
  const body = await toPicture(toDot(graph, THEMES[theme]), format);
  return typeof body === "string"
    ? { type: "image/svg+xml", body }
    : { type: "image/png", body: Buffer.from(body) };
}
