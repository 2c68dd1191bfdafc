import type { Request, RequestHandler } from "express";
import type { Config } from "../config.js";
import { CountersignError } from "../errors.js";
import { isLoopbackHost } from "../net/addresses.js";

const POLICY = [
  "default-src 'self'",
  "img-src 'self' blob: data:",
  "object-src 'none'",
  "base-uri 'none'",
  "form-action 'self'",
  "frame-ancestors 'none'",
].join("; ");

const FORWARDING =
  /^(forwarded|via|x-forwarded-.*|x-original-.*|x-real-ip|(x|true|fastly|fly)-client-ip|cf-(connecting-ip|ray)|(ngrok|tailscale)-.*)$/;

export const servesHttps = (config: Config): boolean => config.publicUrl?.startsWith("https:") === true;

export const onlyReads = (req: Request): boolean => req.method === "GET" || req.method === "HEAD";

export function securityHeaders(config: Config): RequestHandler {
  const headers = Object.entries({
    "Content-Security-Policy": POLICY,
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
    ...(servesHttps(config) && { "Strict-Transport-Security": "max-age=15552000" }),
  });
  return (_req, res, next) => {
    for (const [name, value] of headers) res.setHeader(name, value);
    next();
  };
}

/** The port of `host[:port]`, if the host is this machine. */
function loopbackPort(authority: string | undefined): string | undefined {
  const [, host, port = "80"] = /^(\[[^\]]+\]|[^:]+)(?::(\d+))?$/.exec(authority ?? "") ?? [];
  return host && isLoopbackHost(host) ? port : undefined;
}

/** Following a link from another site is harmless; anything else that such a page sends is not ours. */
function fromAnotherSite(req: Request): boolean {
  const foreign = ["cross-site", "same-site"].includes(req.get("sec-fetch-site") ?? "");
  return foreign && !(onlyReads(req) && req.get("sec-fetch-mode") === "navigate");
}

function whyNotLocal(req: Request): string | undefined {
  const forwarded = Object.keys(req.headers).find((name) => FORWARDING.test(name));
  if (forwarded) return `came through a proxy or tunnel (it has the header ${forwarded})`;
  const port = loopbackPort(req.headers.host);
  if (!port) return "names another Host than localhost";
  const { origin } = req.headers;
  const foreign = origin !== undefined && loopbackPort(origin.replace(/^http:\/\//, "")) !== port;
  return foreign || fromAnotherSite(req) ? "came from a web page with another Origin" : undefined;
}

/** Local mode believes whoever the caller says they are, so only this machine's own programs may call. */
export function checkSource(config: Config, req: Request): void {
  if (config.mode === "local") {
    const why = whyNotLocal(req);
    if (!why) return;
    const message = `This request ${why}, and local mode has no sign-in. To serve others, set PUBLIC_URL.`;
    throw new CountersignError("forbidden", "local_only", message);
  }
  if (!req.headers.authorization && !onlyReads(req) && fromAnotherSite(req)) {
    throw new CountersignError("forbidden", "csrf", "This request came from another site's page.");
  }
}
