import { useEffect, useState } from "preact/hooks";
import type { Attachment } from "../../store/types.js";
import { ApiError, call, frames, get, randomId } from "../lib/api.js";
import { onChange } from "../lib/live.js";
import { useGet } from "../lib/resource.js";
import { useKept } from "../lib/store.js";
import type { Conversation } from "../lib/wire.js";

const BUSY_POLL_MS = 1500;

/** A message whose reply has yet to come. It is kept through a reload, and its key makes a resend harmless. */
export interface Outgoing {
  key: string;
  text: string;
  files: Attachment[];
}

interface Outbox {
  queue: Outgoing[];
  /** How many stored messages came before the queue. */
  after: number;
}

export interface Draft {
  text: string;
  progress?: string;
}

export interface Thread {
  /** Whose conversation it is, and which. */
  person: string;
  session: string;
  /** Whether the service knows it yet. */
  stored: boolean;
  onStored(): void;
}

export function useConversation({ person, session, stored, onStored }: Thread) {
  const path = `/api/conversations/${encodeURIComponent(session)}`;
  const loaded = useGet<Conversation>(stored ? path : null, (now) => ({
    live: true,
    pollMs: now?.busy ? BUSY_POLL_MS : 0,
  }));
  const [answered, setAnswered] = useState<Conversation>();
  const [outbox, setOutbox] = useKept<Outbox>(`outbox:${person}:${session}`, { queue: [], after: 0 });
  const [draft, setDraft] = useState<Draft>({ text: "" });
  const [error, setError] = useState<ApiError>();

  const lengthOf = (conversation?: Conversation) => conversation?.messages.length ?? -1;
  const conversation = lengthOf(answered) > lengthOf(loaded.data) ? answered : loaded.data;
  const messages = conversation?.messages ?? [];
  const [next] = outbox.queue;

  useEffect(() => {
    if (!next) return;
    // Any change that gets through shows that the connection is back.
    if (error) return onChange(() => error.status === 0 && setError(undefined));
    const leaving = new AbortController();
    (async () => {
      await takeTurn(session, next, setDraft, leaving.signal);
      const now = await get<Conversation>(path);
      if (leaving.signal.aborted) return;
      setAnswered(now);
      setOutbox(({ queue }) => ({ queue: queue.slice(1), after: now.messages.length }));
      onStored();
    })()
      .catch((failure) => leaving.signal.aborted || setError(ApiError.from(failure)))
      .finally(() => setDraft({ text: "" }));
    return () => leaving.abort();
  }, [next?.key, error]);

  return {
    loaded,
    // The service stores a message at once, so what follows it waits until its reply is in.
    messages: next ? messages.slice(0, outbox.after) : messages,
    queue: outbox.queue,
    draft: (next && !error) || (!next && conversation?.busy) ? draft : undefined,
    error,
    send(text: string, files: Attachment[] = []) {
      setError(undefined);
      setOutbox(({ queue, after }) => ({
        queue: [...queue, { key: randomId(), text, files }],
        after: queue.length ? after : messages.length,
      }));
    },
    retry: () => setError(undefined),
    takeBack(): Outgoing | undefined {
      setError(undefined);
      setOutbox(({ queue, after }) => ({ queue: queue.slice(1), after }));
      return next;
    },
  };
}

async function takeTurn(
  session: string,
  message: Outgoing,
  show: (draft: Draft) => void,
  signal: AbortSignal,
) {
  const body = {
    session_id: session,
    message: message.text,
    attachments: message.files.map((file) => file.id),
  };
  const response = await call("POST", "/chat/stream", {
    body,
    headers: { "Idempotency-Key": message.key },
    signal,
  });
  let text = "";
  for await (const frame of frames(response)) {
    const data = JSON.parse(frame.data ?? "{}");
    if (frame.event === "done") return;
    if (frame.event === "error") throw new ApiError(500, data.code, data.detail);
    if (frame.event === "step") text = "";
    if (frame.event === "text") {
      text += data.text;
      show({ text });
    }
    if (frame.event === "progress") show({ text, progress: data.text });
  }
  throw new Error("The stream ended before the reply did.");
}
