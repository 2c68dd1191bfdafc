import { setTimeout as sleep } from "node:timers/promises";
import { causeOf, endingFailure, requestFailure, type Whereabouts } from "./failures.js";
import { portable } from "./portable.js";
import { type Provider, textOf, USUAL_REPLY_TOKENS } from "./provider.js";
import type { GenerationSettings } from "./settings.js";
import { ModelError, type ModelObservation, type ModelReply, type ModelRequest } from "./types.js";

/** One model at one provider. */
export interface Target extends Whereabouts {
  id: string;
  settings: GenerationSettings;
  provider(): Promise<Provider>;
}

type Report = (observation: ModelObservation, cause?: string) => void;

const DEFAULT_TIMEOUT_MS = 60_000;
const ATTEMPTS = 5;
const FIRST_WAIT_MS = 300;

/** One request on its way through its attempts and targets. Times are real ones: they bound network calls. */
interface Exchange {
  request: ModelRequest;
  report: Report;
  /** Text has gone out, so starting again would repeat it. */
  spoke: boolean;
  /** When the latest attempt began. */
  began: number;
}

function settingsOf(target: Target, { settings: own, replyCap }: ModelRequest): GenerationSettings {
  const settings = { ...target.settings, ...own };
  if (replyCap === undefined) return settings;
  return {
    ...settings,
    max_output_tokens: Math.min(replyCap, settings.max_output_tokens ?? USUAL_REPLY_TOKENS),
  };
}

async function attempt(target: Target, exchange: Exchange, signal: AbortSignal): Promise<ModelReply> {
  const { request, report } = exchange;
  const provider = await target.provider();
  const { request: shared, restore } = portable(request, provider.toolNames);
  const onText = (delta: string): void => {
    if (delta === "") return;
    exchange.spoke = true;
    request.onText?.(delta);
  };
  const turn = await provider.generate({
    ...shared,
    model: target.id,
    settings: settingsOf(target, request),
    signal,
    onText: request.onText && onText,
  });
  report({ model: target.name, ms: performance.now() - exchange.began, usage: turn.usage });
  if (turn.ending !== "done") throw endingFailure(turn.ending);
  const parts = restore(turn.parts);
  const text = textOf(parts);
  const calls = parts.flatMap((part) => part.functionCall ?? []);
  if (calls.some((call) => call.name === "")) throw endingFailure("malformed");
  if (calls.length === 0 && text.trim() === "") {
    throw new ModelError("model_empty", "The model gave an empty reply. Please try again.");
  }
  return { content: { role: "model", parts }, text, calls, usage: turn.usage, model: target.name };
}

/** `silentMs` bounds the wait for an answer to begin, and `totalMs` the whole of it. */
async function persist(
  target: Target,
  exchange: Exchange,
  silentMs: number,
  totalMs: number,
): Promise<ModelReply> {
  const { signal } = exchange.request;
  const giveUpAt = performance.now() + silentMs;
  const stop = new AbortController();
  const abort = (): void => stop.abort();
  const timers = [setTimeout(() => exchange.spoke || abort(), silentMs), setTimeout(abort, totalMs)];
  signal?.addEventListener("abort", abort);
  const failureOf = (error: unknown): ModelError => {
    if (stop.signal.aborted) {
      return new ModelError(
        "model_down",
        `The model ${target.name} did not answer in time. Please try again.`,
      );
    }
    if (error instanceof ModelError) return error;
    return exchange.spoke ? endingFailure("cut") : requestFailure(error, target);
  };
  try {
    for (let made = 1; ; made++) {
      signal?.throwIfAborted();
      exchange.began = performance.now();
      try {
        return await attempt(target, exchange, stop.signal);
      } catch (error) {
        signal?.throwIfAborted();
        const failure = failureOf(error);
        const ms = performance.now() - exchange.began;
        exchange.report({ model: target.name, ms, failure: failure.code }, causeOf(error, target));
        const wait = failure.retryAfterMs ?? FIRST_WAIT_MS * 2 ** (made - 1) * (1 + Math.random() / 4);
        const mayPass = (failure.code === "model_down" || failure.code === "model_cut") && !exchange.spoke;
        if (!mayPass || made === ATTEMPTS || stop.signal.aborted || performance.now() + wait >= giveUpAt) {
          throw failure;
        }
        await sleep(wait, undefined, { signal }).catch(() => {});
      }
    }
  } finally {
    timers.forEach(clearTimeout);
    signal?.removeEventListener("abort", abort);
  }
}

const WORTH_A_FALLBACK = new Set(["model_down", "model_cut", "model_key", "model_unknown"]);

/** Tries each target in turn. Each gets an equal share of the time left, so one that hangs starves no other. */
export async function generate(
  targets: Target[],
  request: ModelRequest,
  report: Report,
): Promise<ModelReply> {
  const exchange: Exchange = { request, report, spoke: false, began: 0 };
  const deadline = performance.now() + (request.timeoutMs ?? DEFAULT_TIMEOUT_MS);
  let first: unknown;
  for (const [index, target] of targets.entries()) {
    const left = Math.max(0, deadline - performance.now());
    try {
      return await persist(target, exchange, left / (targets.length - index), left);
    } catch (error) {
      if (!(error instanceof ModelError && WORTH_A_FALLBACK.has(error.code)) || exchange.spoke) throw error;
      first ??= error;
    }
  }
  throw first;
}
