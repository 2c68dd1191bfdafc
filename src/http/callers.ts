import { timingSafeEqual } from "node:crypto";
import type { Request, Response } from "express";
import type { Config } from "../config.js";
import { CountersignError } from "../errors.js";
import { sha256 } from "../json.js";
import { cookieActor, csrfToken, SIGN_IN_TTL_MS } from "../people/sign-in.js";
import { type Access, tokenActor } from "../people/tokens.js";
import type { Actor } from "../people/types.js";
import { onlyReads, servesHttps } from "./guards.js";

const DEFAULT_USER = "default_user";

// The prefix makes browsers refuse this cookie from a sibling domain or over plain HTTP.
const cookieName = (config: Config): string => (servesHttps(config) ? "__Host-countersign" : "countersign");

export function readCookie(config: Config, req: Request): string | undefined {
  const start = `${cookieName(config)}=`;
  const pairs = (req.headers.cookie ?? "").split(";").map((pair) => pair.trim());
  return pairs.find((pair) => pair.startsWith(start))?.slice(start.length);
}

/** With no value, it removes the cookie. */
export function writeCookie(config: Config, res: Response, value?: string): void {
  const maxAge = value ? SIGN_IN_TTL_MS : 0;
  res.cookie(cookieName(config), value ?? "", {
    httpOnly: true,
    sameSite: "lax",
    secure: servesHttps(config),
    maxAge,
  });
}

/** Node reads header bytes as Latin-1; curl sends UTF-8, and browsers can only send it percent-encoded. */
export function namedInHeader(req: Request): string | undefined {
  const raw = req.get("x-countersign-user");
  if (!raw) return undefined;
  const utf8 = Buffer.from(raw, "latin1").toString();
  const text = utf8.includes("\ufffd") ? raw : utf8;
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function localChannel(req: Request): Actor["channel"] {
  if (req.get("x-countersign-channel") === "cli") return "cli";
  return req.get("sec-fetch-site") ? "web" : "api";
}

export function userIdFrom(name: string | null | undefined): string {
  const id = name?.trim().normalize("NFC") || DEFAULT_USER;
  if (!/^(?!\*$)\P{Cc}{1,200}$/u.test(id)) {
    const message = 'A user id is at most 200 characters, has no control characters and is not "*".';
    throw new CountersignError("bad_request", "invalid_user", message);
  }
  return id;
}

export function localActor(req: Request, name: string | null | undefined): Actor {
  return { id: userIdFrom(name), channel: localChannel(req) };
}

function unauthenticated(code: string, message: string, { people }: Access): never {
  const missing = people.directory() ? "" : " Tokens and sign-in need a people file, and there is none.";
  throw new CountersignError("unauthenticated", code, message + missing);
}

/** A command's token counts in local mode too: it shows that the command means this very database. */
export const hasLentToken = (req: Pick<Request, "headers">): boolean =>
  req.headers.authorization?.startsWith("Bearer cli_") === true;

/** Secure mode: the person behind the request's token or cookie. Nothing else in a request names anybody. */
export async function authenticate(access: Access, req: Request): Promise<Actor> {
  const { authorization } = req.headers;
  if (authorization !== undefined) {
    const token = /^Bearer +(\S+)$/i.exec(authorization)?.[1];
    const actor = token && (await tokenActor(access, token));
    const message =
      "This token is wrong, revoked or expired. Make one with `countersign token create <person>`.";
    return actor || unauthenticated("invalid_token", message, access);
  }
  const cookie = readCookie(access.config, req);
  const actor = cookie && (await cookieActor(access, cookie));
  if (!cookie || !actor) {
    const message = "Sign in with a link from the bot, or send `Authorization: Bearer <token>`.";
    return unauthenticated("unauthenticated", message, access);
  }
  const [sent, expected] = [req.get("x-csrf-token") ?? "", csrfToken(cookie)];
  if (onlyReads(req) || timingSafeEqual(Buffer.from(sha256(sent)), Buffer.from(sha256(expected))))
    return actor;
  const message = "X-CSRF-Token must hold the csrf_token from /api/me. Reload the page and try again.";
  throw new CountersignError("forbidden", "csrf", message);
}
