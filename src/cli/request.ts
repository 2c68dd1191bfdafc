import { type IncomingMessage, request } from "node:http";
import { text } from "node:stream/consumers";
import { CountersignError, type ErrorKind, messageOf } from "../errors.js";
import { type Problem, ProblemsError } from "../flow/problems.js";

export interface Target {
  url: string;
  headers: Record<string, string>;
}

export interface Call {
  method: "GET" | "POST" | "PUT" | "DELETE";
  path: string;
  body?: unknown;
}

/** The other side is not the one that we want, or has gone, and the call can safely be made again. */
export class Unreached extends Error {}

/** Escapes each value, so that an id typed with a slash cannot name another route. */
export function path(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** As exact as exit codes need. */
function kindOf(status: number): ErrorKind {
  if (status === 403) return "forbidden";
  if (status === 409) return "conflict";
  return status === 429 || status >= 500 ? "unavailable" : "invalid";
}

async function refusalIn(response: IncomingMessage): Promise<Error> {
  const body = await text(response);
  const status = response.statusCode ?? 500;
  let failure: { detail?: string; code?: string; fields?: Record<string, string>; problems?: Problem[] } = {};
  try {
    failure = { ...JSON.parse(body) };
  } catch {
    // Some other program has the port now.
  }
  const { detail, code, fields, problems } = failure;
  if (!detail || !code || status === 401 || code === "shutting_down") return new Unreached(detail);
  return problems
    ? new ProblemsError(code, problems)
    : new CountersignError(kindOf(status), code, detail, fields);
}

/** Gives a response that is a success. Throws the API's refusal, or `Unreached`. */
export function send({ url, headers }: Target, call: Call, signal?: AbortSignal): Promise<IncomingMessage> {
  const { method } = call;
  const body = method !== "GET" ? JSON.stringify(call.body ?? {}) : undefined;
  return new Promise((resolve, reject) => {
    // A change waits for "100 Continue". If the connection breaks before that, nothing was done.
    const sending = body && { Expect: "100-continue", "Content-Length": Buffer.byteLength(body) };
    const req = request(url, {
      method,
      path: call.path,
      headers: { ...headers, ...sending },
      agent: false,
      signal,
    });
    let sent = false;
    req.on("continue", () => {
      sent = true;
      req.end(body);
    });
    req.on("response", (response) => {
      if ((response.statusCode ?? 500) < 300) resolve(response);
      else refusalIn(response).then(reject, reject);
    });
    req.on("error", (error) => {
      const message = `The connection to Countersign broke (${messageOf(error)}), so this may or may not have been done. Look with \`countersign list runs\` or \`status\` before repeating it.`;
      reject(
        sent ? new CountersignError("unavailable", "connection_lost", message) : new Unreached(error.message),
      );
    });
    if (!body) req.end();
  });
}
