import { once } from "node:events";
import { createServer } from "node:http";

// What the three model fakes share: the server, the script, and an expense agent for when there is no
// script. A dialect adds one provider's wire format and the requests that it refuses.

export const say = (text) => ({ text });
/** `{ id: null }` sends a call with no id. */
export const call = (name, args = {}, { id = undefined } = {}) => ({ calls: [{ name, args, id }] });
/** Several of the above in one turn. */
export const together = (...steps) => ({
  text: steps.map((step) => step.text ?? "").join(""),
  calls: steps.flatMap((step) => step.calls ?? []),
});
/** Asks for no wait by default, so that retries cost a test no time. */
export const fail = (status = 503, message = "The model is overloaded.", { retryAfter = 0 } = {}) => ({
  status,
  message,
  retryAfter,
});
export const hang = () => ({ fault: "hang" });
export const drop = () => ({ fault: "drop" });
/** A stream that ends quietly, before its finish reason. */
export const cut = (text = "Let me") => ({ text, ending: "cut" });
/** A stream that stops after its first frame until the promise settles. */
export const held = (step, until) => ({ ...step, until });
export const blocked = () => ({ ending: "blocked" });
export const malformed = () => ({ ending: "malformed" });
export const tokenCap = (text = "It goes on and") => ({ text, ending: "token_cap" });

export const USAGE = { input: 100, cached: 40, output: 20, thinking: 5 };

export class Refusal extends Error {
  constructor(
    message,
    readonly status = 400,
  ) {
    super(message);
  }
}

export function insist(condition, message, status = 400) {
  if (!condition) throw new Refusal(message, status);
}

export const pieces = (text = "") => text.match(/\S+\s*|\s+/g) ?? [];

function describe({ status, ticketId, reply, approver_feedback, error }) {
  if (status === "pending") return `That needs approval. Your ticket is ${ticketId}.`;
  if (error) return `That did not work: ${error.message ?? error}`;
  return [`Your request is ${status ?? "done"}.`, reply, approver_feedback].filter(Boolean).join(" ");
}

/** `seen` is `{ tools, text, responses }`: the tools' names, and what the last turn holds. */
function expenseAgent(seen) {
  if (seen.responses.length > 0) return say(seen.responses.map(describe).join(" "));
  const asked = [...seen.text.matchAll(/\$(\d[\d,]*(?:\.\d+)?) for (.+?)(?= and \$|[.!]?$)/gm)];
  if (asked.length === 0 || !seen.tools.includes("expense")) return say("I can help with expenses.");
  return together(
    ...asked.map(([, amount, purpose]) =>
      call("expense", { amount: Number(amount.replaceAll(",", "")), purpose }),
    ),
  );
}

function sendJson(res, status, body, headers = {}) {
  res.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(body));
}

export async function fakeModel(dialect) {
  const requests = [];
  const refusals = [];
  const steps = [];
  let standing = expenseAgent;
  let calls = 0;

  async function answer(req, res) {
    const body = JSON.parse(Buffer.concat(await req.toArray()).toString() || "{}");
    const request = { ...body, url: req.url, headers: req.headers };
    requests.push(request);
    const seen = dialect.read(request);
    const next = steps.shift() ?? standing;
    const step = typeof next === "function" ? ((await next(seen, request)) ?? expenseAgent(seen)) : next;
    if (step.fault === "hang") return;
    if (step.fault === "drop" || (step.ending === "cut" && !seen.stream)) return req.socket.destroy();
    if (step.status) {
      return sendJson(res, step.status, dialect.error(step), { "retry-after": String(step.retryAfter) });
    }
    const withIds = (step.calls ?? []).map((made) => ({
      ...made,
      id: made.id === undefined ? `call-${++calls}` : (made.id ?? undefined),
    }));
    const turn = { ...step, calls: withIds };
    if (!seen.stream) return sendJson(res, 200, dialect.whole(turn, request));
    res.writeHead(200, { "content-type": "text/event-stream" });
    const [first, ...rest] = dialect.frames(turn, request);
    if (first) res.write(first);
    await step.until;
    for (const frame of rest) res.write(frame);
    res.end();
  }

  const server = createServer((req, res) =>
    answer(req, res).catch((error) => {
      refusals.push(error.message);
      sendJson(
        res,
        error.status ?? 400,
        dialect.error({ status: error.status ?? 400, message: error.message }),
      );
    }),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${server.address().port}`;
  return {
    url,
    /** The settings that point the service here. */
    env: dialect.env(url),
    /** Each request's body, with its `url` and `headers`. */
    requests,
    /** Why requests were refused. A sound client leaves it empty. */
    refusals,
    /** Queues replies, one a request. A function gets `(seen, request)` and may wait before it gives one. */
    script: (...more) => void steps.push(...more),
    /** The reply whenever the script is empty. With none, the fake is an expense agent again. */
    always: (step = expenseAgent) => {
      standing = step;
    },
    close: () => {
      server.closeAllConnections();
      return new Promise((resolve) => server.close(resolve));
    },
  };
}
