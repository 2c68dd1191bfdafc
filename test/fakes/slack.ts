// A strict stand-in for Slack on a loopback port: the Web API, Socket Mode and signed HTTP delivery.
//
//   const slack = await fakeSlack();                 // or { transport: "http" }, then slack.deliverTo(() => url)
//   const [employee, lead] = [slack.user("U1001"), slack.user("U1002")];
//   ...start the service with slack.env...
//   await employee.says("reimburse 200 for travel");
//   await lead.taps(await lead.card(), "Approve");
//   await employee.hears("Recorded");
//   await slack.close();
import { createHmac, randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocketServer } from "ws";
import { parse } from "yaml";
import { BOT, createWorkspace, Refusal, refuse, TEAM, webApi } from "./slack-api.js";
import { slackUser } from "./slack-user.js";

/** The fake grants the scopes, and sends the events, that the shipped manifest asks for. */
export const MANIFEST = parse(
  readFileSync(new URL("../../docs/slack-manifest.yaml", import.meta.url), "utf8"),
);
export const APPROVALS = "C0APPROVALS";

const BOT_TOKEN = "xoxb-fake-bot-token";
const APP_TOKEN = "xapp-fake-app-token";
const SIGNING_SECRET = "fake-signing-secret";
const RESENDS = 3;
const MALFORMED =
  /^(invalid_(blocks|arguments|cursor)|msg_|no_text|view_too_large|unknown_method|exchanged_)/;

export async function fakeSlack({ transport = "socket", scopes = MANIFEST.oauth_config.scopes.bot } = {}) {
  const space = createWorkspace(scopes);
  const api = webApi(space);
  const tickets = new Set();
  const greeted = new Set();
  const awaitingAck = new Map();
  const faults = new Map();
  const holds = new Map();
  let down = false;
  let closeBeforeHello = 0;
  let serviceUrl = () => "";

  async function call(method, request, bytes) {
    const text = bytes.toString();
    const json = request.headers["content-type"]?.includes("json");
    const args = json ? JSON.parse(text) : Object.fromEntries(new URLSearchParams(text));
    slack.calls.push({ method, args });
    await holds.get(method);
    const token = request.headers.authorization?.replace("Bearer ", "") ?? refuse("not_authed");
    if (token !== BOT_TOKEN && token !== APP_TOKEN) refuse("invalid_auth");
    const opening = method === "apps.connections.open";
    if (opening !== (token === APP_TOKEN)) refuse("not_allowed_token_type");
    if (!opening) return api[method]?.(args) ?? refuse("unknown_method");
    const ticket = `/link/${randomUUID()}`;
    tickets.add(ticket);
    return { url: space.url.replace("http", "ws") + ticket };
  }

  async function answerCall(method, request, bytes) {
    const fault = faults.get(method)?.shift() ?? slack.chaos?.(method);
    if (fault?.retryAfter)
      return new Response("", { status: 429, headers: { "retry-after": fault.retryAfter } });
    if (fault?.page) return new Response(fault.page, { headers: { "content-type": "text/html" } });
    const headers = { "x-oauth-scopes": [...space.scopes].join(",") };
    try {
      if (fault) refuse(fault.error);
      return Response.json({ ok: true, ...(await call(method, request, bytes)) }, { headers });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (!fault && MALFORMED.test(error.message)) slack.malformed.push({ method, ...error.body });
      return Response.json(error.body, { headers });
    }
  }

  async function answer(request) {
    const bytes = await buffer(request);
    if (down) return new Response("Service Unavailable", { status: 503 });
    const [, area, name] = request.url.split("/");
    if (area === "api") return answerCall(name, request, bytes);
    const file = space.files.get(name);
    if (!file) return new Response("Not Found", { status: 404 });
    if (area === "upload") {
      const sent = new Response(bytes, { headers: request.headers });
      const multipart = request.headers["content-type"]?.startsWith("multipart/");
      const part = multipart ? [...(await sent.formData()).values()][0] : sent;
      file.bytes = Buffer.from(await part.arrayBuffer());
      return new Response(`OK - ${file.bytes.length}`);
    }
    space.usedScopes.add("files:read");
    // Without the right to read it, Slack answers 200 with its sign-in page.
    const allowed = request.headers.authorization === `Bearer ${BOT_TOKEN}` && space.scopes.has("files:read");
    const [body, type] = allowed ? [file.bytes, file.info.mimetype] : ["<html>Sign in</html>", "text/html"];
    return new Response(body, { headers: { "content-type": type } });
  }

  const server = createServer(async (request, response) => {
    const reply = await answer(request).catch((error) => new Response(String(error), { status: 500 }));
    response.writeHead(reply.status, Object.fromEntries(reply.headers));
    response.end(Buffer.from(await reply.arrayBuffer()));
  });
  const sockets = new WebSocketServer({
    server,
    verifyClient: ({ req }) => !down && tickets.delete(req.url),
  });
  sockets.on("connection", (socket) => {
    slack.connections++;
    socket.on("error", () => socket.terminate());
    if (closeBeforeHello > 0) {
      closeBeforeHello--;
      return socket.close();
    }
    socket.on("message", (data) => {
      const { envelope_id, payload } = JSON.parse(data.toString());
      awaitingAck.get(envelope_id)?.({ payload });
    });
    socket.on("close", () => greeted.delete(socket));
    socket.send(JSON.stringify({ type: "hello", num_connections: greeted.size + 1 }));
    greeted.add(socket);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  space.url = `http://127.0.0.1:${server.address().port}`;

  /** Both ways give `{ payload }` once acknowledged, and nothing when the delivery failed. */
  async function bySocket({ type, payload }, retry) {
    const open = () => [...greeted].findLast((each) => each.readyState === each.OPEN);
    const socket = await slack.until(open, "a Socket Mode connection");
    const envelope_id = randomUUID();
    return new Promise((resolve) => {
      const finish = (ack) => {
        awaitingAck.delete(envelope_id);
        socket.off("close", lost);
        resolve(ack);
      };
      const lost = () => finish(undefined);
      awaitingAck.set(envelope_id, finish);
      socket.on("close", lost);
      const accepts_response_payload = type !== "events_api";
      socket.send(
        JSON.stringify({ envelope_id, type, payload, accepts_response_payload, retry_attempt: retry }),
      );
    });
  }

  async function byHttp(envelope, retry) {
    const response = await slack.post(envelope, { retry }).catch(() => undefined);
    if (!response?.ok) return undefined;
    const text = await response.text();
    return { payload: text ? JSON.parse(text) : {} };
  }

  const slack = {
    space,
    env: {
      SLACK_BOT_TOKEN: BOT_TOKEN,
      SLACK_API_URL: `${space.url}/api`,
      ...(transport === "socket" ? { SLACK_APP_TOKEN: APP_TOKEN } : { SLACK_SIGNING_SECRET: SIGNING_SECRET }),
    },
    /** What the bot has posted, each as it reads now. */
    messages: space.messages,
    calls: [],
    /** Calls that no correct client makes, such as invalid blocks. A story should end with none. */
    malformed: [],
    connections: 0,
    /** `(method) => fault | undefined`, asked at every call. See `failNext` for the faults. */
    chaos: undefined,

    /** For HTTP delivery: a function that gives the service's address. */
    deliverTo(urlOf) {
      serviceUrl = urlOf;
    },

    /** A person in the workspace. `team` makes an outsider; `verified: false` an unconfirmed email. */
    user(id, profile = {}) {
      if (!space.users.has(id)) space.users.set(id, { id, name: `User ${id}`, team: TEAM, verified: true });
      return slackUser(slack, Object.assign(space.users.get(id), profile));
    },

    /** A channel with these users in it, and the bot unless `bot` is false. */
    channel(id, users, { bot = true, ...options } = {}) {
      const members = new Set([...(bot ? [BOT] : []), ...users.map((user) => user.id)]);
      space.channels.set(id, { id, name: id.slice(2).toLowerCase(), members, ...options });
      return space.channels.get(id);
    },

    /** Sends an envelope and gives the acknowledgement's payload. Only events are resent. */
    async deliver(envelope, { retry = 0 } = {}) {
      const tries = envelope.type === "events_api" ? RESENDS + 1 : 1;
      for (let attempt = 0; attempt < tries; attempt++) {
        const ack = await (transport === "socket" ? bySocket : byHttp)(envelope, retry + attempt);
        if (ack) return ack.payload;
      }
      throw new Error(`The app did not acknowledge a ${envelope.type} envelope.`);
    },

    /** One signed HTTP request, giving the raw response. */
    post({ type, payload }, { retry = 0, secret = SIGNING_SECRET, ageMs = 0 } = {}) {
      const form = type === "interactive" ? { payload: JSON.stringify(payload) } : payload;
      const body = type === "events_api" ? JSON.stringify(payload) : new URLSearchParams(form).toString();
      const at = String(Math.floor((Date.now() - ageMs) / 1000));
      const headers = {
        "content-type": type === "events_api" ? "application/json" : "application/x-www-form-urlencoded",
        "x-slack-request-timestamp": at,
        "x-slack-signature": `v0=${createHmac("sha256", secret).update(`v0:${at}:${body}`).digest("hex")}`,
        ...(retry ? { "x-slack-retry-num": String(retry), "x-slack-retry-reason": "http_error" } : {}),
      };
      return fetch(`${serviceUrl()}/slack/events`, { method: "POST", headers, body });
    },

    /** Every request gets 503 and every socket drops, until the returned function is called. */
    outage() {
      down = true;
      slack.dropSockets();
      return () => {
        down = false;
      };
    },
    /** The method's next call fails: `{ error: "internal_error" }`, `{ retryAfter: 30 }` for a 429, or a proxy's `{ page }`. */
    failNext(method, fault) {
      faults.set(method, [...(faults.get(method) ?? []), fault]);
    },
    clearFaults: () => faults.clear(),
    /** Ends the three seconds that Slack waits for an acknowledgement over a socket. */
    giveUpWaiting() {
      for (const finish of awaitingAck.values()) finish(undefined);
    },
    /** Calls of the method hang until the returned function is called. */
    hold(method) {
      let release = () => {};
      holds.set(method, new Promise((resolve) => (release = resolve)));
      return () => release();
    },
    /** The next `beforeHello` connections are closed before their hello. */
    dropSockets({ beforeHello = 0 } = {}) {
      closeBeforeHello = beforeHello;
      for (const socket of sockets.clients) socket.terminate();
    },
    /** Asks the app to reconnect, as Slack does every few hours. The sockets work until the returned function is called. */
    refreshSockets() {
      const old = [...greeted];
      for (const socket of old)
        for (const reason of ["warning", "refresh_requested"])
          socket.send(JSON.stringify({ type: "disconnect", reason }));
      return () => old.forEach((socket) => void socket.close());
    },

    /** Waits for `find` to give something. On giving up, it shows what was posted. */
    async until(find, what) {
      for (const deadline = Date.now() + 30_000; Date.now() < deadline; await sleep(10)) {
        const found = find();
        if (found) return found;
      }
      const posted = space.messages.map((each) => `[${each.channel}] ${each.text.slice(0, 600)}`).join("\n");
      throw new Error(`Slack never saw ${what}.\n${posted}\nMalformed: ${JSON.stringify(slack.malformed)}`);
    },

    async close() {
      slack.dropSockets();
      server.closeAllConnections();
      await new Promise((resolve) => server.close(resolve));
    },
  };
  const pings = setInterval(() => greeted.forEach((socket) => void socket.ping()), 5000).unref();
  server.on("close", () => clearInterval(pings));
  return slack;
}
