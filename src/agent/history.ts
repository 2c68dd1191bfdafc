import type { JsonObject } from "../json.js";
import { textOf } from "./models/provider.js";
import type { Content, FunctionCall } from "./models/types.js";
import type { Entry } from "./types.js";

/** About 50,000 tokens. Older turns are left out; the turn in hand never is. */
const HISTORY_CHARS = 200_000;
const RESPONSE_CHARS = 100_000;

const note = (text: string): Content => ({ role: "user", parts: [{ text: `[Countersign] ${text}` }] });
const NEWS = note("A call that you made earlier has its outcome now. Tell the requester what it is.");
const TRIMMED = note("The earlier part of this conversation is left out.");
const QUEUED: JsonObject = {
  status: "pending",
  note: "It starts once the calls before it have gone through.",
};
const INTERRUPTED: JsonObject = { error: "The call was interrupted." };
/** The provider turned the request away for what it held, and would again. */
const TURNED_AWAY = ["model_blocked", "model_bad_request"];

interface Latest {
  response: JsonObject;
  read: boolean;
}

/** A model turn with calls, and the latest response to each. The two are never parted. */
interface Exchange {
  turn: Content;
  calls: FunctionCall[];
  responses: Map<string, Latest>;
}

type Block = { invocation: string } & ({ content: Content } | { exchange: Exchange });

export function callsIn(content: Content): FunctionCall[] {
  return content.parts.flatMap((part) => part.functionCall ?? []);
}

/** A message that the model never took up would be acted on twice when sent again, or blocked for ever. */
function withoutFailedMessages(entries: Entry[]): Entry[] {
  const failed = new Set(
    entries.flatMap((entry) => (entry.type === "end" && entry.error ? entry.invocation : [])),
  );
  for (const entry of entries) if (entry.type === "model") failed.delete(entry.invocation);
  return entries.filter((entry) => entry.type !== "message" || !failed.has(entry.invocation));
}

/** Enough for the model to know how the call went, and not to make it again. */
function withheld({ status, error, ticketId }: JsonObject): JsonObject {
  return {
    status: typeof status === "string" ? status.slice(0, 20) : error ? "failed" : "completed",
    ...(ticketId ? { ticketId } : {}),
    withheld: "The rest of this response is left out, because the request that held it was refused.",
  };
}

function wordsOf(entry: Entry): Content | undefined {
  const said = (role: Content["role"], text: string) => (text ? { role, parts: [{ text }] } : undefined);
  switch (entry.type) {
    case "message":
      return said("user", entry.text);
    case "seed":
      return entry.content && said(entry.content.role, textOf(entry.content.parts));
    case "end":
      return entry.from === "model" || entry.error ? undefined : said("model", entry.text);
    default:
      return undefined;
  }
}

function blocksOf(entries: Entry[]): Block[] {
  let blocks: Block[] = [];
  const exchanges = new Map<string, Exchange>();
  let unread: Latest[] = [];
  for (const entry of entries) {
    const { invocation } = entry;
    if (entry.type === "model") {
      for (const response of unread) response.read = true;
      unread = [];
      const exchange: Exchange = { turn: entry.content, calls: callsIn(entry.content), responses: new Map() };
      exchanges.set(entry.id, exchange);
      blocks.push(
        exchange.calls.length > 0 ? { invocation, exchange } : { invocation, content: entry.content },
      );
    } else if (entry.type === "result" || entry.type === "asked") {
      const exchange = exchanges.get(entry.turn);
      if (!exchange) continue;
      const response =
        entry.type === "result" ? entry.response : { status: "pending", ticketId: entry.ticketId };
      const latest = { response, read: false };
      exchange.responses.set(entry.call.id, latest);
      unread.push(latest);
      if (entry.type === "asked" || !entry.late) continue;
      // A response must directly follow its call, and the model answers what comes last: so the turn moves.
      for (const other of exchange.responses.values()) {
        if (other.read) other.response = { ...other.response, already_told: true };
      }
      blocks = blocks.filter((block) => !("exchange" in block) || block.exchange !== exchange);
      const last = blocks.at(-1);
      if (last && "content" in last && last.content.role === "model")
        blocks.push({ invocation, content: NEWS });
      blocks.push({ invocation, exchange });
    } else if (entry.type === "end" && TURNED_AWAY.includes(entry.error?.code ?? "")) {
      for (const latest of unread.splice(0)) latest.response = withheld(latest.response);
    } else if (entry.type !== "end" || entry.from !== "hold") {
      const content = wordsOf(entry);
      if (content) blocks.push({ invocation, content });
    }
  }
  return blocks;
}

function bounded(response: JsonObject): JsonObject {
  const text = JSON.stringify(response);
  if (text.length <= RESPONSE_CHARS) return response;
  return {
    status: response.status ?? "completed",
    truncated: `The result has ${text.length} characters. Only its start is shown.`,
    start: text.slice(0, RESPONSE_CHARS).replace(/[\ud800-\udbff]$/, ""),
  };
}

function contentsOf(block: Block): Content[] {
  if ("content" in block) return [block.content];
  const { turn, calls, responses } = block.exchange;
  const waits = [...responses.values()].some(({ response }) => response.status === "pending");
  const parts = calls.map(({ id, name }) => {
    const response = responses.get(id)?.response ?? (waits ? QUEUED : INTERRUPTED);
    return { functionResponse: { id, name, response: bounded(response) } };
  });
  return [turn, { role: "user", parts }];
}

/**
 * The history for the next model request, in the turn `invocation`. `entries` may begin anywhere. Each call
 * follows a user turn and is directly followed by its response, and a model's parts go back unchanged.
 */
export function historyOf(entries: Entry[], invocation: string, budget = HISTORY_CHARS): Content[] {
  const blocks = blocksOf(withoutFailedMessages(entries));
  const current = blocks.findIndex((block) => block.invocation === invocation);
  const kept: Content[][] = [];
  let size = 0;
  for (let index = blocks.length - 1; index >= 0; index--) {
    const contents = contentsOf(blocks[index] as Block);
    size += JSON.stringify(contents).length;
    if (size > budget && index < current) break;
    kept.push(contents);
  }
  const history: Content[] = [];
  for (const content of kept.reverse().flat()) {
    const before = history.at(-1);
    if (!before && content.role === "model") history.push(TRIMMED);
    else if (before?.role === "model" && callsIn(content).length > 0) history.push(note("Go on."));
    history.push(content);
  }
  return history.at(-1)?.role === "user" ? history : [...history, note("Go on.")];
}
