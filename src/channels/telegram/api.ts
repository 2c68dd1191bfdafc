import { Api, HttpError } from "grammy";
import type { Config } from "../../config.js";
import { CountersignError } from "../../errors.js";
import { fileTooLarge, readFileBody } from "../download.js";
import type { IncomingFile } from "../types.js";

export type TelegramSettings = NonNullable<Config["telegram"]>;

const DEFAULT_ROOT = "https://api.telegram.org";
export const POLL_SECONDS = 25;
const TIMEOUT_SECONDS: Record<string, number> = {
  getUpdates: POLL_SECONDS + 10,
  answerCallbackQuery: 5,
  sendPhoto: 60,
  sendDocument: 60,
};

/** Update and message ids are each bot's own, and a company may change to another bot. */
export function botIdOf({ token }: TelegramSettings): string {
  return token.slice(0, token.indexOf(":"));
}

/** Telegram said no. Unlike grammY's own errors, it holds neither the token nor what was sent. */
export class TelegramError extends Error {
  constructor(
    readonly status: number,
    readonly description: string,
    readonly parameters: { retry_after?: number; migrate_to_chat_id?: number } = {},
  ) {
    super(explain(status, description));
  }
}

/** Whether Telegram would refuse the same call again. A wrong token is not final: it gets mended. */
export function isFinal(error: unknown): error is TelegramError {
  return error instanceof TelegramError && [400, 403, 413].includes(error.status);
}

function explain(status: number, description: string): string {
  if (status === 401 || status === 404) {
    return `Telegram refused the token (${status} ${description}). Set TELEGRAM_API_KEY to the token from @BotFather.`;
  }
  if (status === 409) {
    return `Another program takes this bot's updates (409 ${description}). Stop it, or give each its own bot.`;
  }
  return `Telegram answered ${status}: ${description}`;
}

function unreachable({ apiRoot = DEFAULT_ROOT }: TelegramSettings, error: unknown): Error {
  // The cause's message holds the URL, and so the token. Only its code is passed on.
  const cause = Object(error instanceof HttpError ? error.error : error);
  const why = cause.type === "invalid-json" ? "its reply was not JSON" : (cause.code ?? cause.cause?.code);
  return new Error(
    `Telegram can't be reached at ${new URL(apiRoot).host} (${typeof why === "string" ? why : "no reply"}). ` +
      "Check the network and TELEGRAM_API_ROOT.",
  );
}

/** grammY's client, with a time limit on each call and errors that are safe to log. */
export function createApi(settings: TelegramSettings): Api {
  const api = new Api(settings.token, { apiRoot: settings.apiRoot });
  api.config.use(async (send, method, payload, signal) => {
    const controller = new AbortController();
    const abort = (): void => controller.abort();
    const timer = setTimeout(abort, (TIMEOUT_SECONDS[method] ?? 15) * 1000);
    // AbortSignal.any would do, but on Node 20 it leaks from a signal that lives long.
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort);
    const reply = await send(method, payload, grammySignal(controller.signal))
      .catch((error: unknown) => Promise.reject(unreachable(settings, error)))
      .finally(() => {
        clearTimeout(timer);
        signal?.removeEventListener("abort", abort);
      });
    if (reply?.ok) return reply;
    // grammY ignores the HTTP status, and passes on any JSON, such as a gateway's own error.
    if (typeof reply?.error_code !== "number")
      throw unreachable(settings, { code: "the reply was not Telegram's" });
    const description = String(reply.description).replaceAll(settings.token, "[secret]");
    throw new TelegramError(reply.error_code, description, reply.parameters);
  });
  return api;
}

/** grammY's types name a polyfill's signal; at run time it takes Node's own. */
export function grammySignal(signal: AbortSignal): NonNullable<Parameters<Api["getMe"]>[0]> {
  return signal as never;
}

export async function downloadFile(
  api: Api,
  settings: TelegramSettings,
  file: IncomingFile,
): Promise<Buffer> {
  const gone = (why: string): CountersignError =>
    new CountersignError("invalid", "file_unavailable", `I could not get that file: ${why}. Send it again.`);
  const { file_path } = await api.getFile(file.ref).catch((error: unknown) => {
    throw isFinal(error) ? gone(error.description) : error;
  });
  const url = `${settings.apiRoot ?? DEFAULT_ROOT}/file/bot${settings.token}/${file_path}`;
  const { status, bytes } = await fetch(url, { signal: AbortSignal.timeout(60_000) })
    .then(async (response) => ({ status: response.status, bytes: await readFileBody(response) }))
    .catch((error: unknown) => Promise.reject(unreachable(settings, error)));
  if (!bytes) throw fileTooLarge(file.name);
  if (status === 200) return bytes;
  throw status === 429 || status >= 500
    ? new TelegramError(status, "the file did not come")
    : gone(`Telegram answered ${status}`);
}
