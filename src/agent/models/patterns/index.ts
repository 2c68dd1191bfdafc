import type { Clock } from "../../../clock.js";
import { newId } from "../../../ids.js";
import { type JsonObject, toJson } from "../../../json.js";
import { NO_USAGE, textOf } from "../provider.js";
import { type Content, type Model, ModelError, type Part } from "../types.js";
import { Dialogue, type Memory } from "./dialogue.js";

export const PATTERNS = "patterns";

type Note = { serial: number; memory: Memory };

/**
 * What is open travels in the history, as an opaque part of each reply, so it survives a restart. The
 * newest is found by its serial, because a late outcome restates an old turn at the end.
 */
function latestNote(history: Content[]): Note {
  return history
    .flatMap(({ parts }) =>
      parts.flatMap(({ opaque }) => (opaque?.provider === PATTERNS ? (opaque.block as Note) : [])),
    )
    .reduce((latest, note) => (note.serial > latest.serial ? note : latest), { serial: 0, memory: {} });
}

export function needsKey(what: string): ModelError {
  return new ModelError(
    "model_key",
    `${what} needs a model, and no model key is set. Set GOOGLE_API_KEY, or name another default in models.yaml.`,
  );
}

/** Stands in for a model where there is no key: it matches the flows' phrases and asks for what is missing. */
export function patternModel(clock: Clock, timeZone: string): Model {
  return {
    name: PATTERNS,
    async generate({ history, tools = [], outputSchema, onText, signal }) {
      signal?.throwIfAborted();
      if (outputSchema) throw needsKey("An answer that fits a schema");
      const { serial, memory } = latestNote(history);
      const dialogue = new Dialogue(tools, memory, { now: clock.now(), timeZone });
      const last = history.at(-1)?.parts ?? [];
      const responses = last.flatMap((part) => part.functionResponse ?? []);
      const move =
        responses.length > 0
          ? dialogue.report(responses, history.at(-2)?.parts.flatMap((part) => part.functionCall ?? []) ?? [])
          : dialogue.hear(textOf(last));

      const calls = "call" in move ? [{ id: newId("call"), ...move.call }] : [];
      const text = "say" in move ? move.say : "";
      const parts: Part[] = text ? [{ text }] : calls.map((functionCall) => ({ functionCall }));
      if (move.memory) {
        const block = toJson({ serial: serial + 1, memory: move.memory }) as JsonObject;
        parts.push({ opaque: { provider: PATTERNS, block } });
      }
      if (text) onText?.(text);
      return { content: { role: "model", parts }, text, calls, usage: NO_USAGE, model: PATTERNS };
    },
  };
}
