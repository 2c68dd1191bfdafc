import type { LookupAddress } from "node:dns";
import { lookup } from "node:dns/promises";
import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { promisify } from "node:util";
import zlib from "node:zlib";
import { ActionError } from "../engine/action.js";
import { messageOf } from "../errors.js";
import { inMegabytes } from "../limits.js";
import { mayReach } from "./addresses.js";

export interface OutgoingRequest {
  url: string;
  method: string;
  headers: Record<string, string>;
  body?: Buffer;
  /** For the whole exchange: look-up, redirects and body. */
  timeoutMs: number;
  /** For the body, both as sent and once decompressed. */
  maxBytes: number;
  /** Without it, a redirect is returned like any other reply. */
  maxRedirects?: number;
  skipTlsVerify?: boolean;
  signal?: AbortSignal;
}

export interface Reply {
  /** The host that answered. Messages name only this, since a path or a query may hold a token. */
  host: string;
  status: number;
  statusText: string;
  /** With lower-case names. */
  headers: Record<string, string>;
  body: Buffer;
}

interface Hop {
  url: URL;
  method: string;
  headers: Record<string, string>;
  body?: Buffer;
}

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const DEFAULT_HEADERS = { "user-agent": "Countersign", accept: "*/*", "accept-encoding": "gzip, br" };
const FRAMING_HEADERS = new Set(["host", "content-length", "transfer-encoding", "connection", "upgrade"]);
/** Any other header may be a credential, whatever its name. */
const CROSS_ORIGIN_HEADERS = new Set([...Object.keys(DEFAULT_HEADERS), "content-type", "idempotency-key"]);
const DECODERS = new Map([
  ["gzip", promisify(zlib.gunzip)],
  ["x-gzip", promisify(zlib.gunzip)],
  ["deflate", promisify(zlib.inflate)],
  ["br", promisify(zlib.brotliDecompress)],
]);

const final = (code: string, message: string) => new ActionError(code, message, { final: true });
const codeOf = (error: unknown): string => String((error as NodeJS.ErrnoException).code ?? "");

export function isRetryableStatus(status: number): boolean {
  return status === 408 || status === 429 || status >= 500;
}

export function parseUrl(text: string, base?: URL): URL {
  const url = URL.canParse(text, base?.href) ? new URL(text, base) : undefined;
  if (url?.protocol === "http:" || url?.protocol === "https:") return url;
  const what = base ? `${base.host} redirected to something that` : "The url";
  throw final("invalid_url", `${what} is not a full address that starts with http:// or https://.`);
}

function checkedHeaders(headers: Record<string, string>): Record<string, string> {
  const entries = Object.entries(headers).map(([name, value]) => {
    const refuse = (why: string) =>
      final("invalid_header", `The header ${JSON.stringify(name.slice(0, 80))} ${why}.`);
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name)) throw refuse("has a character that a header's name cannot have");
    if (FRAMING_HEADERS.has(name.toLowerCase())) throw refuse("is set by the client. Leave it out");
    if (/[^\t\x20-\x7e\xa0-\xff]/.test(value))
      throw refuse("has a line break or a character outside Latin-1 in its value. Use urlEncode() on it");
    return [name.toLowerCase(), value];
  });
  return { ...DEFAULT_HEADERS, ...Object.fromEntries(entries) };
}

async function reachableAddresses(url: URL, allowed: readonly string[]): Promise<LookupAddress[]> {
  const host = url.hostname.replace(/^\[|\]$/g, "");
  const port = Number(url.port || (url.protocol === "https:" ? 443 : 80));
  const found = await lookup(host, { all: true });
  const reachable = found.filter(({ address }) => mayReach({ host, port, address }, allowed));
  if (reachable.length > 0) return reachable;
  throw final(
    "address_blocked",
    `${url.host} is a private, loopback or reserved address, so it is blocked. To allow it, add ${url.hostname} to HTTP_ALLOW_HOSTS.`,
  );
}

function exchange(hop: Hop, addresses: LookupAddress[], options: https.RequestOptions) {
  const [{ address, family }] = addresses as [LookupAddress];
  return new Promise<IncomingMessage>((resolve, reject) => {
    (hop.url.protocol === "https:" ? https : http)
      .request(hop.url, {
        ...options,
        method: hop.method,
        headers: hop.body ? { ...hop.headers, "content-length": hop.body.length } : hop.headers,
        // A reused connection can be closed under a write, which would leave the write in doubt.
        agent: false,
        // A second look-up could give another answer than the one that was checked.
        lookup: (_host, { all }, done) => (all ? done(null, addresses) : done(null, address, family)),
      })
      .on("response", resolve)
      .on("error", reject)
      .on("close", () => reject(new Error("the connection closed without a reply")))
      .end(hop.body);
  });
}

async function readBody(response: IncomingMessage, host: string, maxBytes: number): Promise<Buffer> {
  const tooLarge = () =>
    final("response_too_large", `The reply from ${host} is over the limit of ${inMegabytes(maxBytes)}.`);
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response) {
    size += chunk.length;
    if (size > maxBytes) throw tooLarge();
    chunks.push(chunk);
  }
  const body = Buffer.concat(chunks);
  const decode = DECODERS.get(response.headers["content-encoding"]?.toLowerCase() ?? "");
  if (!decode || size === 0) return body;
  return decode(body, { maxOutputLength: maxBytes }).catch((error) => {
    if (codeOf(error) === "ERR_BUFFER_TOO_LARGE") throw tooLarge();
    throw final("invalid_response", `The reply from ${host} cannot be decompressed.`);
  });
}

function redirected(hop: Hop, status: number, location: string): Hop {
  const url = parseUrl(location, hop.url);
  const becomesGet = status === 303 ? hop.method !== "HEAD" : status < 303 && hop.method === "POST";
  const headers = Object.entries(hop.headers).filter(
    ([name]) =>
      (url.origin === hop.url.origin || CROSS_ORIGIN_HEADERS.has(name)) &&
      !(becomesGet && name === "content-type"),
  );
  return { ...(becomesGet ? { method: "GET" } : hop), url, headers: Object.fromEntries(headers) };
}

function networkFault(error: unknown, host: string): ActionError {
  if (error instanceof ActionError) return error;
  const code = codeOf(error);
  if (/CERT|SELF_SIGNED|UNABLE_TO_|^ERR_(TLS|SSL)|^EPROTO$/.test(code))
    return final("tls_failed", `No trusted connection to ${host} (${code}). Check its certificate.`);
  return new ActionError("network_error", `Cannot reach ${host} (${code || messageOf(error)}).`);
}

/** The one way out to an address that a flow names. It throws ActionErrors, and returns any status. */
export async function sendGuarded(request: OutgoingRequest, allowed: readonly string[]): Promise<Reply> {
  request.signal?.throwIfAborted();
  let hop: Hop = { ...request, url: parseUrl(request.url), headers: checkedHeaders(request.headers) };
  const stop = new AbortController();
  const options = { signal: stop.signal, rejectUnauthorized: !request.skipTlsVerify };

  async function follow(): Promise<Reply> {
    for (let redirects = 0; ; redirects++) {
      const { host } = hop.url;
      const addresses = await reachableAddresses(hop.url, allowed);
      stop.signal.throwIfAborted();
      const response = await exchange(hop, addresses, options);
      const { statusCode: status = 0, statusMessage, headers } = response;
      if (request.maxRedirects === undefined || !REDIRECTS.has(status) || !headers.location) {
        return {
          host,
          status,
          statusText: http.STATUS_CODES[status] ?? statusMessage ?? "",
          headers: Object.fromEntries(
            Object.entries(headers).map(([name, v]) => [name, [v].flat().join(", ")]),
          ),
          body: await readBody(response, host, request.maxBytes),
        };
      }
      response.destroy();
      if (redirects >= request.maxRedirects) {
        throw final(
          "too_many_redirects",
          `${host} redirected the request, past the limit of ${request.maxRedirects}. Use the final address.`,
        );
      }
      hop = redirected(hop, status, headers.location);
    }
  }

  // A look-up cannot be aborted, so the deadline races the exchange instead of relying on the signal.
  let release = (): void => {};
  const interrupted = new Promise<never>((_, reject) => {
    const cancel = () => reject(new ActionError("cancelled", "The request was cancelled."));
    const timer = setTimeout(() => {
      reject(new ActionError("timeout", `${hop.url.host} did not answer in ${request.timeoutMs / 1000} s.`));
    }, request.timeoutMs);
    request.signal?.addEventListener("abort", cancel);
    release = () => {
      clearTimeout(timer);
      request.signal?.removeEventListener("abort", cancel);
    };
  });
  try {
    return await Promise.race([follow(), interrupted]);
  } catch (error) {
    stop.abort();
    throw networkFault(error, hop.url.host);
  } finally {
    release();
  }
}
