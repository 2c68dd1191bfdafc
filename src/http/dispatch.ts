import type { Request, RequestHandler, Response } from "express";
import type { Core } from "../core.js";
import { CountersignError } from "../errors.js";
import { LIMITS } from "../limits.js";
import { limitRequest } from "../people/rate-limit.js";
import { REVOKED_TOPIC } from "../people/tokens.js";
import type { Actor } from "../people/types.js";
import { authenticate, hasLentToken, localActor, namedInHeader } from "./callers.js";
import { checkSource } from "./guards.js";
import { parseJson, readBody, validate } from "./input.js";
import type { Input, PersonRoute, Route } from "./route.js";
import type { Traffic } from "./traffic.js";

/** Revocations are announced. This catches what is not: expiry, and a change made by another process. */
const RECHECK_MS = 30_000;

interface Dispatcher {
  /** The one path from a request to a route's handler: source, caller, access, input, rate. */
  handlerFor(route: Route): RequestHandler;
  close(): void;
}

export function createDispatcher(core: Core, traffic: Traffic): Dispatcher {
  const { config, people, store } = core;
  const secure = config.mode === "secure";

  /** Streams and long polls in secure mode, which must not outlive the credentials that opened them. */
  const held = new Map<Response, PersonRoute>();
  function recheck(): void {
    for (const [res, route] of held) {
      authenticate(core, res.req)
        .then((actor) => admit(route, actor))
        .catch(() => traffic.end(res));
    }
  }
  const timer = setInterval(recheck, RECHECK_MS).unref();
  const unlisten = store.listen(REVOKED_TOPIC, recheck);
  people.onChange(recheck);

  function admit({ access, channel, humanOnly }: PersonRoute, caller: Actor): Actor {
    const actor = { ...caller, ...(channel && { channel }), ...(channel === "mcp" && { agent: true }) };
    if (access !== "caller") people.require(actor);
    if (access === "admin") people.requireAdmin(actor, "do this");
    if (access === "operator" && !actor.operator) {
      const message = "Only the countersign command can do this, on a machine that has the database.";
      throw new CountersignError("forbidden", "operator_only", message);
    }
    if (humanOnly && actor.agent) {
      const message = "An agent's token cannot do this. It needs the person's own token or sign-in.";
      throw new CountersignError("forbidden", "needs_human", message);
    }
    return actor;
  }

  async function readInput(route: Route, req: Request, res: Response): Promise<Input> {
    if (req.url.includes("%00")) {
      throw new CountersignError("bad_request", "bad_request", "The address holds a NUL character (%00).");
    }
    if (route.body || route.rawBody) {
      const bytes = await readBody(req, route.rawBody ?? LIMITS.bodyBytes, (n) => traffic.addBytes(res, n));
      req.body = route.rawBody ? bytes : parseJson(bytes);
    }
    // A form sends `?flow=` for a filter that is not set.
    const given = () => Object.fromEntries(Object.entries(req.query).filter(([, value]) => value !== ""));
    return {
      params: req.params,
      query: route.query && validate(route.query, given(), "query"),
      body: route.body && validate(route.body, req.body, "body"),
    };
  }

  async function identify(
    route: PersonRoute,
    req: Request,
    res: Response,
  ): Promise<Input & { actor: Actor }> {
    const named = secure ? undefined : namedInHeader(req);
    // Where it can be, the caller is checked before any of the body is read.
    const caller =
      secure || hasLentToken(req) ? await authenticate(core, req) : named && localActor(req, named);
    const actor = caller && admit(route, caller);
    const input = await readInput(route, req, res);
    if (actor) return { ...input, actor };
    const inQuery = typeof req.query.user_id === "string" ? req.query.user_id : undefined;
    return { ...input, actor: admit(route, localActor(req, route.userId?.(input) ?? inQuery)) };
  }

  async function call(route: Route, req: Request, res: Response): Promise<unknown> {
    const context = { req, res, signal: traffic.signal(res) };
    if (route.access !== "public" || !route.signed) checkSource(config, req);
    if (route.holds) traffic.hold(res);
    if (route.holds && req.method === "HEAD") traffic.end(res);
    if (route.access === "public") return route.handle({ ...context, ...(await readInput(route, req, res)) });
    const input = await identify(route, req, res);
    if (route.rateLimited) await limitRequest(core, input.actor.id);
    if (secure && route.holds && !res.destroyed) {
      held.set(res, route);
      res.once("close", () => held.delete(res));
    }
    return route.handle({ ...context, ...input });
  }

  return {
    handlerFor: (route) => async (req, res) => {
      res.locals.adkErrors = route.adkErrors;
      res.status(route.status ?? 200);
      const reply = await call(route, req, res);
      if (reply !== undefined) res.json(reply);
    },
    close() {
      clearInterval(timer);
      unlisten();
    },
  };
}
