import { type Box, type Graph, type Lane, statusText } from "./graph.js";

// An outline, not a drawing: it fits any terminal, and needs no character widths.

const BRACKETS = { gate: ["[[", "]]"], person: ["<", ">"], terminal: ["(", ")"] } as const;

function heading(box: Box): string {
  const [open, close] = box.look === "step" || box.look === "container" ? "[]" : BRACKETS[box.look];
  const status = statusText(box);
  return [`${open}${box.title}${close}`, box.notes[0], status && `-- ${status}`].filter(Boolean).join(" ");
}

function boxLines(box: Box): string[] {
  const order = box.needs && (box.needs.length > 0 ? `after ${box.needs.join(", ")}` : "starts at once");
  const details = [
    ...(order ? [order] : []),
    ...box.notes.slice(1),
    ...[...box.bodies, ...box.fallbacks].flatMap(laneLines),
    ...box.jumps.map(({ to, label }) => `--> ${to}${label && ` (${label})`}`),
  ];
  return [heading(box), ...details.map((text) => `  ${text}`)];
}

/** A bar joins a step to the one above it only where it does wait for that one. */
function listLines(boxes: Box[]): string[] {
  return boxes.flatMap((box, i) => {
    const above = boxes[i - 1];
    if (!above) return boxLines(box);
    const follows = (!box.needs || box.needs.includes(above.title)) && !above.leaves;
    return [follows ? " |" : "", ...boxLines(box)];
  });
}

function laneLines({ label, boxes }: Lane): string[] {
  const lines = boxes.length > 0 ? listLines(boxes) : ["(nothing)"];
  return [`+-- ${label || "each pass"}`, ...lines.map((text) => `|   ${text}`), "+--"];
}

export function toAscii({ start, main, end, hooks }: Graph): string {
  const lines = [
    heading(start),
    " |",
    ...listLines(main.boxes),
    " |",
    heading(end),
    ...hooks.flatMap(laneLines),
  ];
  return `${lines.map((text) => text.trimEnd()).join("\n")}\n`;
}
