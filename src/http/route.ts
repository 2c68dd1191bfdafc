import type { Request, Response } from "express";
import type { z } from "zod";
import type { Actor } from "../people/types.js";

export type Method = "GET" | "POST" | "PUT" | "PATCH" | "DELETE";

/** `/runs/:id/steps/:step` gives `id` and `step`; `/ledgers/:name.csv` gives `name`. */
type ParamNames<Path extends string> = Path extends `${string}:${infer Rest}`
  ? Rest extends `${infer Name}/${infer Tail}`
    ? Name | ParamNames<Tail>
    : Rest extends `${infer Name}.${string}`
      ? Name
      : Rest
  : never;

export interface Input<Path extends string = string, Query = unknown, Body = unknown> {
  params: Record<ParamNames<Path>, string>;
  query: Query;
  body: Body;
}

interface PublicCall<Path extends string = string, Query = unknown, Body = unknown>
  extends Input<Path, Query, Body> {
  req: Request;
  res: Response;
  /** Aborts when the client goes away or the service stops. Whatever waits must then answer. */
  signal: AbortSignal;
}

export interface Call<Path extends string = string, Query = unknown, Body = unknown>
  extends PublicCall<Path, Query, Body> {
  actor: Actor;
}

interface Description<Path extends string, Query, Body> {
  method: Method;
  /** In Express's syntax. */
  path: Path;
  /** One sentence, for /openapi.json. */
  summary: string;
  /** An object schema. It validates the request and describes it in /openapi.json, as `body` does. */
  query?: z.ZodType<Query>;
  /** JSON, within the limits on size and nesting. A request without a body counts as `{}`. */
  body?: z.ZodType<Body>;
  /** Takes the body as it came, up to this many bytes, in `req.body` (a Buffer): files, signed webhooks. */
  rawBody?: number;
  /** Optional request headers and what they mean, for /openapi.json. */
  headers?: Record<string, string>;
  /** The JSON reply's schema, or the media type of a reply that the handler writes itself. */
  reply?: z.ZodType | string;
  /** 200 by default. */
  status?: number;
  /** A stream or a long poll. These are counted apart, so that they never crowd out other requests. */
  holds?: boolean;
  /** Errors carry `error` as well as `detail`, as ADK's clients expect. */
  adkErrors?: boolean;
}

/**
 * A handler's result is sent as JSON. One that writes to `res` itself returns nothing, and its
 * promise should last as long as the response. A thrown CountersignError becomes `{detail, code}`.
 */
export interface PersonRoute<Path extends string = string, Query = unknown, Body = unknown>
  extends Description<Path, Query, Body> {
  /** `person` (the default) must be in the directory, if there is one; `caller` need not be. */
  access?: "caller" | "person" | "admin" | "operator";
  /** The actor's channel; by default `web`, `cli` or `api`. An `mcp` actor is always an agent. */
  channel?: "adk" | "mcp";
  /** The request's own user id, which names the caller in local mode when no header does. */
  userId?(input: Input<Path, Query, Body>): string | null | undefined;
  /** Refuses an agent. For whatever could hand it, or anyone, the power to approve. */
  humanOnly?: boolean;
  /** Counts as a new request against the person's rate limit, in secure mode. */
  rateLimited?: boolean;
  handle(call: Call<Path, Query, Body>): unknown;
}

interface PublicRoute<Path extends string = string, Query = unknown, Body = unknown>
  extends Description<Path, Query, Body> {
  access: "public";
  /** A webhook that checks its own signature, and so is exempt from local mode's guards. */
  signed?: boolean;
  handle(call: PublicCall<Path, Query, Body>): unknown;
}

export type Route = PersonRoute | PublicRoute;

export function route<Path extends string, Query = undefined, Body = undefined>(
  spec: PersonRoute<Path, Query, Body>,
): Route {
  return spec;
}

/** A route that needs no sign-in, and so has no actor. */
export function publicRoute<Path extends string, Query = undefined, Body = undefined>(
  spec: Omit<PublicRoute<Path, Query, Body>, "access">,
): Route {
  return { ...spec, access: "public" };
}
