import { newId } from "../../ids.js";
import { sha256 } from "../../json.js";
import type { Attempt } from "./provider.js";
import type { Content, ModelRequest, Part } from "./types.js";

const TAKEN_EVERYWHERE = /^[A-Za-z_][\w-]{0,63}$/;

/** `files.read` becomes `files__read`. A hash keeps apart names that would otherwise meet. */
function portableName(name: string, names: Set<string>): string {
  const plain = name.replaceAll(".", "__");
  if (TAKEN_EVERYWHERE.test(plain) && !names.has(plain) && !/__|_\.|\._/.test(name)) return plain;
  return `_${plain.replace(/[^\w-]/g, "_").slice(0, 54)}_${sha256(name).slice(0, 8)}`;
}

function renamed(part: Part, rename: (name: string) => string): Part {
  const { functionCall: call, functionResponse: response } = part;
  if (call) return { ...part, functionCall: { ...call, name: rename(call.name) } };
  return response ? { ...part, functionResponse: { ...response, name: rename(response.name) } } : part;
}

/** Drops empty parts, and joins the model's neighbouring turns, since a call may only follow a user turn. */
function tidied(history: Content[], rename: (name: string) => string): Content[] {
  const turns: Content[] = [];
  for (const { role, parts: all } of history) {
    const parts = all
      .filter((part) => part.text !== "" || part.thoughtSignature)
      .map((part) => renamed(part, rename));
    const last = turns.at(-1);
    if (role === "model" && last?.role === "model") last.parts.push(...parts);
    else if (parts.length > 0) turns.push({ role, parts });
  }
  return turns;
}

interface Portable {
  request: Pick<Attempt, "system" | "history" | "tools" | "outputSchema">;
  /** Gives a reply's calls their real names, and ids that are unique in the conversation. */
  restore(parts: Part[]): Part[];
}

/** The request in a form that the provider takes. */
export function portable(
  { system, history, tools = [], outputSchema }: ModelRequest,
  toolNames = TAKEN_EVERYWHERE,
): Portable {
  const names = new Set(tools.map((tool) => tool.name));
  const rename = (name: string): string => (toolNames.test(name) ? name : portableName(name, names));
  const realNames = new Map([...names].map((name) => [rename(name), name]));
  const shape =
    outputSchema &&
    `Give your final answer as JSON alone, fitting this schema: ${JSON.stringify(outputSchema)}`;
  return {
    request: {
      system: [system, shape].filter(Boolean).join("\n\n") || undefined,
      history: tidied(history, rename),
      tools: tools.map((tool) => ({ ...tool, name: rename(tool.name) })),
      outputSchema,
    },
    restore(parts) {
      const used = new Set(history.flatMap((turn) => turn.parts.map((part) => part.functionCall?.id)));
      return parts.map((part) => {
        if (!part.functionCall) return part;
        const { id: given, name, args } = part.functionCall;
        // Some compatible servers count from zero in every reply.
        const id = given && !used.has(given) ? given : newId("call");
        used.add(id);
        return { ...part, functionCall: { id, name: realNames.get(name) ?? name, args } };
      });
    },
  };
}

/**
 * A late outcome restates its call, so one id can stand twice in a history. For providers that refuse
 * that, the last keeps the id and the earlier ones get another, as does an id that is too long or odd.
 */
export function withDistinctIds(history: Content[]): Content[] {
  const lastTurn = new Map(
    history.flatMap(({ parts }, index) => parts.map((part) => [part.functionCall?.id, index] as const)),
  );
  const idAt = (id: string, turn: number): string =>
    lastTurn.get(id) === turn && /^[\w-]{1,40}$/.test(id)
      ? id
      : `call_${sha256(`${turn} ${id}`).slice(0, 24)}`;
  return history.map(({ role, parts }, index) => ({
    role,
    parts: parts.map((part) => {
      const { functionCall: call, functionResponse: response } = part;
      if (call) return { functionCall: { ...call, id: idAt(call.id, index) } };
      return response ? { functionResponse: { ...response, id: idAt(response.id, index - 1) } } : part;
    }),
  }));
}
