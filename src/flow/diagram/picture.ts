import { once } from "node:events";
import { createRequire } from "node:module";
import { Worker } from "node:worker_threads";
import { CountersignError, messageOf } from "../../errors.js";

const LAYOUT_SECONDS = 40;
const MOST_WAITING = 32;
const PNG_PIXELS = 16_000_000;
const PNG_SIDE = 16_000;

// Layout can take long and cannot be interrupted, so it has a thread that can be ended.
// Source text, so that it runs alike from TypeScript and from the build.
const WORKER = `
const { parentPort, workerData: { dot, viz, resvg } } = require("node:worker_threads");
// Graphviz sets each line from the left, by the width that it measured, and another font would sit askew.
function centred(node) {
  const outline = / (?:d|points)="([^"]*)"/.exec(node)?.[1] ?? "";
  const xs = (outline.match(/-?[\\d.]+(?=,)/g) ?? []).map(Number);
  const middle = ((Math.min(...xs) + Math.max(...xs)) / 2).toFixed(2);
  return node.replace(/text-anchor="start" x="[^"]*"/g, 'text-anchor="middle" x="' + middle + '"');
}
require(viz).instance().then((graphviz) => {
  const drawn = graphviz.renderString(dot, { format: "svg" });
  const svg = drawn
    .slice(drawn.indexOf("<svg"))
    .replace(/<!--.*?-->\\n?|<title>(cluster_)?n\\d[^<]*<\\/title>\\n?/g, "")
    .replace(/font-family="[^"]*"/g, 'font-family="Helvetica,Arial,Liberation Sans,DejaVu Sans,sans-serif"')
    .replace(/class="node">.*?<\\/g>/gs, centred);
  if (!resvg) return parentPort.postMessage(svg);
  const [width, height] = /width="(\\d+)pt" height="(\\d+)pt"/.exec(svg).slice(1).map((pt) => (pt * 4) / 3);
  const zoom = Math.min(2, Math.sqrt(${PNG_PIXELS} / (width * height)), ${PNG_SIDE} / Math.max(width, height));
  const { Resvg } = require(resvg);
  const background = /fill="(#\\w+)"/.exec(svg)[1];
  parentPort.postMessage(new Resvg(svg, { background, fitTo: { mode: "zoom", value: zoom } }).render().asPng());
});`;

export function tooComplex(why: string): CountersignError {
  const message = `This flow cannot be drawn as a picture: ${why}. Use the format ascii or mermaid.`;
  return new CountersignError("invalid", "diagram_too_large", message);
}

async function draw(dot: string, format: "svg" | "png"): Promise<string | Uint8Array> {
  const { resolve } = createRequire(import.meta.url);
  const resvg = format === "png" && resolve("@resvg/resvg-js");
  const workerData = { dot, viz: resolve("@viz-js/viz"), resvg };
  const worker = new Worker(WORKER, { eval: true, execArgv: [], env: {}, workerData });
  const signal = AbortSignal.timeout(LAYOUT_SECONDS * 1000);
  try {
    return (await once(worker, "message", { signal }))[0];
  } catch (error) {
    throw tooComplex(signal.aborted ? `its layout took over ${LAYOUT_SECONDS} seconds` : messageOf(error));
  } finally {
    worker.on("error", () => {});
    void worker.terminate();
  }
}

/** Pictures being drawn, one at a time. Everyone who watches a run asks for the same one at once. */
const drawing = new Map<string, Promise<string | Uint8Array>>();

export function toPicture(dot: string, format: "svg" | "png"): Promise<string | Uint8Array> {
  const key = format + dot;
  const same = drawing.get(key);
  if (same) return same;
  if (drawing.size >= MOST_WAITING)
    throw new CountersignError(
      "unavailable",
      "busy",
      "Too many diagrams are being drawn. Try again shortly.",
    );
  const picture = Promise.allSettled(drawing.values())
    .then(() => draw(dot, format))
    .finally(() => drawing.delete(key));
  drawing.set(key, picture);
  return picture;
}
