import { timingSafeEqual } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import express, { type ErrorRequestHandler, type Router } from "express";
import type { Api } from "grammy";
import { sha256 } from "../../json.js";
import { LIMITS } from "../../limits.js";
import { grammySignal, POLL_SECONDS, TelegramError } from "./api.js";
import { UPDATE_KINDS, Update } from "./updates.js";

const WEBHOOK_PATH = "/telegram/webhook";

type Receive = (updates: Update[]) => Promise<void>;

/** One round of listening. It throws if updates are not getting through. The first after a break is quick. */
type Round = (afterBreak: boolean, signal: AbortSignal) => Promise<void>;

/** grammY's own loop confirms an update even when its handler fails, so the polling is done here. */
export function polling(api: Api, receive: Receive): Round {
  let offset: number | undefined;
  return async (afterBreak, signal) => {
    const began = performance.now();
    const options = { offset, timeout: afterBreak ? 0 : POLL_SECONDS, allowed_updates: UPDATE_KINDS };
    const updates = await api.getUpdates(options, grammySignal(signal)).catch(async (error: unknown) => {
      if (!(error instanceof TelegramError && error.status === 409 && /webhook/i.test(error.description)))
        throw error;
      await api.deleteWebhook();
      return api.getUpdates(options, grammySignal(signal));
    });
    if (updates.length > 0) await receive(updates.map((update) => Update.parse(update)));
    // The next call confirms these. The offset is not kept longer: after a quiet week, ids begin anywhere.
    const last = updates.at(-1);
    offset = last && last.update_id + 1;
    // A proxy that does not hold the request open must not turn this into a busy loop.
    if (!last && !afterBreak && performance.now() - began < 100) await sleep(100, undefined, { signal });
  };
}

/** Registers the webhook, where its address is known, then asks Telegram now and then how delivery goes. */
export function watchingWebhook(api: Api, secret: string, publicUrl: string | undefined): Round {
  let registered = false;
  return async (afterBreak, signal) => {
    if (publicUrl && !registered) {
      await api.setWebhook(publicUrl + WEBHOOK_PATH, {
        secret_token: secret,
        allowed_updates: UPDATE_KINDS,
        max_connections: 1,
      });
      registered = true;
    }
    if (!afterBreak) await sleep(POLL_SECONDS * 1000, undefined, { signal });
    const problem = await webhookProblem(api, publicUrl);
    if (problem) throw new Error(problem);
  };
}

export async function webhookProblem(api: Api, publicUrl: string | undefined): Promise<string | undefined> {
  const { url, pending_update_count, last_error_message } = await api.getWebhookInfo();
  if (url === "") {
    const fix = publicUrl
      ? "Starting the service registers it."
      : "Set PUBLIC_URL to the service's https address.";
    return `Telegram has no webhook for this bot. ${fix}`;
  }
  if (pending_update_count > 0 && last_error_message) {
    return `Telegram can't deliver to ${url}: ${last_error_message}. Check that the address reaches this service.`;
  }
  return undefined;
}

export function webhookRouter(secret: string, receive: Receive): Router {
  const expected = Buffer.from(sha256(secret));
  const refuse: ErrorRequestHandler = (error, _request, response, _next) => {
    // Anything but 2xx makes Telegram send the update again.
    const [status, code, detail] =
      error.status === 413
        ? [413, "too_large", `A request body can have ${LIMITS.bodyBytes} bytes at most.`]
        : error.status < 500 || error.name === "ZodError"
          ? [400, "invalid_update", "The body must be a Telegram update, as JSON."]
          : [503, "unavailable", "The update could not be stored. Send it again."];
    response.status(status).json({ detail, code });
  };
  return express.Router().post(
    WEBHOOK_PATH,
    (request: express.Request, response: express.Response, next: express.NextFunction) => {
      const given = Buffer.from(sha256(request.get("x-telegram-bot-api-secret-token") ?? ""));
      if (timingSafeEqual(given, expected)) return next();
      response
        .status(401)
        .json({ detail: "The secret token is not TELEGRAM_WEBHOOK_SECRET.", code: "bad_signature" });
    },
    express.json({ limit: LIMITS.bodyBytes }),
    async (request: express.Request, response: express.Response) => {
      await receive([Update.parse(request.body)]);
      response.json({});
    },
    refuse,
  );
}
