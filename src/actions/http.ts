import type { Config } from "../config.js";
import { type Action, type ActionContext, ActionError } from "../engine/action.js";
import { textOf } from "../flow/expression.js";
import type { Fields } from "../flow/types.js";
import { isObject, type Json, type JsonObject } from "../json.js";
import { LIMITS } from "../limits.js";
import { isRetryableStatus, parseUrl, type Reply, sendGuarded } from "../net/client.js";
import {
  ANY,
  duration,
  flag,
  jsonOrText,
  MAP,
  NAME,
  params,
  refusal,
  SCALAR,
  TEXT,
  timerMs,
} from "./params.js";

type Auth = {
  type: "bearer" | "basic" | "api_key";
  token?: string;
  username?: string;
  password?: string;
  header_name?: string;
  header_value?: string;
};

type Request = {
  url: string;
  method?: string;
  query?: JsonObject;
  headers?: JsonObject;
  body?: Json;
  body_encoding?: "json" | "form" | "text" | "raw";
  auth?: Auth;
  timeout: string;
  follow_redirects: boolean;
  max_redirects: number;
  tls_skip_verify: boolean;
  fail_on_error_status: boolean;
};

const OPTIONS: Fields = {
  query: MAP,
  headers: { type: "object", additionalProperties: SCALAR },
  body: ANY,
  body_encoding: { enum: ["json", "form", "text", "raw"] },
  auth: params(
    { type: { enum: ["bearer", "basic", "api_key"] } },
    { token: TEXT, username: TEXT, password: TEXT, header_name: TEXT, header_value: TEXT },
  ),
  timeout: duration("30s"),
  follow_redirects: flag(true),
  max_redirects: { type: "integer", minimum: 0, maximum: 50, default: 10 },
  tls_skip_verify: flag(false),
  fail_on_error_status: flag(true),
};

const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const METHOD = { enum: [...METHODS, ...METHODS.map((method) => method.toLowerCase())] };

function authHeader(auth: Auth): Record<string, string> {
  const need = (key: keyof Auth): string => {
    const value = auth[key];
    if (value) return value;
    throw refusal("invalid_input", `auth of type ${auth.type} needs "${key}".`);
  };
  if (auth.type === "api_key") return { [need("header_name")]: need("header_value") };
  if (auth.type === "bearer") return { authorization: `Bearer ${need("token")}` };
  const pair = Buffer.from(`${need("username")}:${auth.password ?? ""}`);
  return { authorization: `Basic ${pair.toString("base64")}` };
}

function formOf(fields: JsonObject): string {
  const pairs = Object.entries(fields).flatMap(([key, value]) =>
    (Array.isArray(value) ? value : [value]).map((item): [string, string] => [key, textOf(item)]),
  );
  return new URLSearchParams(pairs).toString();
}

function encode({ body, body_encoding }: Request): { text: string; type?: string } | undefined {
  if (body === undefined || body === null) return undefined;
  switch (body_encoding ?? (typeof body === "string" ? "text" : "json")) {
    case "json":
      return { text: JSON.stringify(body), type: "application/json" };
    case "form":
      return {
        text: isObject(body) ? formOf(body) : textOf(body),
        type: "application/x-www-form-urlencoded",
      };
    case "text":
      return { text: textOf(body), type: "text/plain; charset=utf-8" };
    case "raw":
      return { text: textOf(body) };
  }
}

function urlOf({ url, query }: Request): string {
  const parsed = parseUrl(url);
  if (query) parsed.search = [parsed.search.slice(1), formOf(query)].filter(Boolean).join("&");
  return parsed.href;
}

function bodyText({ body, headers }: Reply): string {
  const charset = /charset="?([\w-]+)/i.exec(headers["content-type"] ?? "")?.[1];
  try {
    return new TextDecoder(charset).decode(body);
  } catch {
    return body.toString();
  }
}

async function request(input: Request, method: string, context: ActionContext, config: Config) {
  const body = encode(input);
  const started = performance.now();
  const reply = await sendGuarded(
    {
      url: urlOf(input),
      method,
      headers: {
        "idempotency-key": context.idempotencyKey,
        ...(body?.type && { "content-type": body.type }),
        ...Object.fromEntries(
          Object.entries(input.headers ?? {}).map(([name, value]) => [name, String(value)]),
        ),
        ...(input.auth && authHeader(input.auth)),
      },
      body: body && Buffer.from(body.text),
      timeoutMs: timerMs(input.timeout),
      maxBytes: LIMITS.stepOutputBytes,
      maxRedirects: input.follow_redirects ? input.max_redirects : undefined,
      skipTlsVerify: input.tls_skip_verify,
      signal: context.signal,
    },
    config.httpAllowHosts,
  );

  const status = `${reply.status} ${reply.statusText}`.trim();
  if (input.fail_on_error_status && reply.status >= 400) {
    // The body stays out: this message reaches the requester, and an error page may echo credentials.
    throw new ActionError("http_error", `${reply.host} answered ${status}.`, {
      final: !isRetryableStatus(reply.status),
    });
  }
  const type = reply.headers["content-type"] ?? "";
  const text = bodyText(reply);
  return {
    status_code: reply.status,
    status,
    headers: reply.headers,
    body: /^[^;]*[/+]json\s*(;|$)/i.test(type) ? jsonOrText(text) : text,
    content_type: type,
    duration_ms: Math.round(performance.now() - started),
  };
}

export function httpActions(config: Config): Action[] {
  const action = (name: string, description: string, fixed?: string): Action => {
    const methodOf = (input: JsonObject) => fixed ?? String(input.method ?? "GET").toUpperCase();
    return {
      name,
      description,
      effect: fixed === "GET" ? "read" : "write",
      input: params({ url: NAME }, fixed ? OPTIONS : { method: METHOD, ...OPTIONS }),
      reads: (input) => ["GET", "HEAD"].includes(methodOf(input)),
      circuit: ({ url }) => (typeof url === "string" && URL.canParse(url) ? new URL(url).host : undefined),
      run: (input: Request, context: ActionContext) => request(input, methodOf(input), context, config),
    };
  };
  return [
    action("http.request", "Send an HTTP request."),
    action("http.get", "Fetch an address.", "GET"),
    action("http.post", "Post to an address.", "POST"),
  ];
}
