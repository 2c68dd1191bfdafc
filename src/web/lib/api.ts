import { createStore } from "./store.js";

export class ApiError extends Error {
  constructor(
    /** 0 when no answer came. */
    readonly status: number,
    readonly code: string,
    message: string,
    readonly fields?: Record<string, string>,
  ) {
    super(message);
  }

  /** Trying again may work. */
  get passing(): boolean {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }

  static from(error: unknown): ApiError {
    if (error instanceof ApiError) return error;
    return new ApiError(
      0,
      "unreachable",
      "Countersign cannot be reached. Check your connection and try again.",
    );
  }
}

/** What names the caller: a person's id in local mode, the cookie's CSRF token in secure mode. */
export const credentials: { user?: string; csrf?: string } = {};

/** Set by any 401. */
export const signedOut = createStore(false);

interface CallOptions {
  body?: unknown;
  headers?: Record<string, string>;
  signal?: AbortSignal;
  /** In local mode, somebody other than the person being played. */
  as?: string;
}

/** Streams and files come through here too, because EventSource and links cannot name the caller. */
export async function call(method: string, path: string, options: CallOptions = {}): Promise<Response> {
  const { body, signal, as = credentials.user } = options;
  const headers = { ...options.headers };
  if (as) headers["X-Countersign-User"] = encodeURIComponent(as);
  if (credentials.csrf && method !== "GET") headers["X-CSRF-Token"] = credentials.csrf;
  const file = body instanceof Blob ? body : undefined;
  if (body !== undefined)
    headers["Content-Type"] = file ? file.type || "application/octet-stream" : "application/json";

  const response = await fetch(path, { method, headers, signal, body: file ?? JSON.stringify(body) });
  if (response.ok) return response;
  if (response.status === 401) signedOut.set(true);
  // A proxy in front of the service may answer with a page of its own.
  const problem = await response.json().catch(() => ({}));
  const message =
    problem.detail ?? `The service answered with status ${response.status}. Try again in a moment.`;
  throw new ApiError(response.status, problem.code ?? "http_error", message, problem.fields);
}

export async function send<T = unknown>(method: string, path: string, options?: CallOptions): Promise<T> {
  return (await call(method, path, options)).json();
}

export const get = <T>(path: string, as?: string) => send<T>("GET", path, { as });
export const post = <T = unknown>(path: string, body: unknown = {}) => send<T>("POST", path, { body });

export async function download(path: string, name: string): Promise<void> {
  const bytes = await (await call("GET", path)).blob();
  // A blob's address shares this origin, so it is given a type that no browser would show as a page.
  const href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** `crypto.randomUUID` is missing on plain HTTP. */
export function randomId(): string {
  return [...crypto.getRandomValues(new Uint32Array(3))].map((part) => part.toString(36)).join("");
}

export interface Frame {
  event?: string;
  id?: string;
  data?: string;
}

/** The service's server-sent events, whose data is always one line. A heartbeat gives an empty frame. */
export async function* frames(response: Response): AsyncGenerator<Frame> {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  while (reader) {
    const { done, value } = await reader.read();
    if (done) return;
    const blocks = (rest + value).split("\n\n");
    rest = blocks.pop() ?? "";
    for (const block of blocks) {
      const fields = [...block.matchAll(/(?:^|\n)(event|id|data): ([^\n]*)/g)];
      yield Object.fromEntries(fields.map(([, name, text]) => [name, text]));
    }
  }
}

/** As a `data:` address. Unlike a blob's, it has no origin, so opening it in a tab can run nothing as this site. */
export async function picture(path: string): Promise<string> {
  const bytes = await (await call("GET", path)).blob();
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(String(reader.result));
    reader.onerror = reject;
    reader.readAsDataURL(bytes);
  });
}
