import { request } from "node:http";
import { createToken } from "../../src/people/tokens.js";
import { as, PEOPLE } from "../support/app.js";
import { testService } from "../support/service.js";

export const PUBLIC_URL = "https://approvals.example.com";

export const CLAIM = `
name: claim
description: Claim money back.
inputs:
  amount: { type: number }
  currency: { type: string, default: USD }
  costCentre: { type: string, default: none }
steps:
  - id: lineManager
    if: inputs.amount >= 100
    approval: { title: Claim, editable: { amount: lower } }
  - id: finance
    if: inputs.amount >= 5000
    approval: { title: Large claim, approvers: "group:finance" }
  - id: pay
    action: ledger.record
    with:
      ledger: claims
      entry: { amount: "\${{ inputs.amount }}", currency: "\${{ inputs.currency }}", costCentre: "\${{ inputs.costCentre }}" }
outputs: { paidOut: "\${{ inputs.amount }}" }
reply: Recorded.
`;

/** The service with the test directory and the `claim` flow. `who(id)` gives what its client needs to call as that person. */
export async function company({ secure = false, files = {}, env = {} } = {}) {
  const desk = await testService({
    files: { "people.yaml": PEOPLE, "claim.yaml": CLAIM, ...files },
    env: { ...(secure ? { PUBLIC_URL } : {}), ...env },
  });
  const mint = (person, options = {}) => createToken(desk.app, { person, ...options }, as("operator", "cli"));
  const tokens = {};
  for (const { id } of secure ? desk.app.people.directory().people : []) tokens[id] = await mint(id);
  const who = (id) => (secure ? tokens[id] : id);
  const claim = async (inputs = {}, by = "employee", rest = {}) =>
    (await desk.post("/api/runs", { flow: "claim", inputs: { amount: 200, ...inputs }, ...rest }, who(by)))
      .body;
  const decide = (ticket, by, decision = "approve", rest = {}) =>
    desk.post(`/api/tickets/${ticket}/decision?wait=30`, { decision, ...rest }, who(by));
  return Object.assign(desk, { mint, who, claim, decide });
}

/** Sends bytes as they are, with any headers: fetch() would not let a test set Host. */
export async function raw(url, { method = "GET", headers = {}, body = undefined } = {}) {
  const response = await new Promise((resolve, reject) => {
    request(url, { method, headers, agent: false }, resolve).on("error", reject).end(body);
  });
  const bytes = Buffer.concat(await response.toArray());
  const json = response.headers["content-type"]?.startsWith("application/json") && bytes.length > 0;
  return {
    status: response.statusCode,
    headers: response.headers,
    bytes,
    body: json ? JSON.parse(bytes) : bytes.toString(),
  };
}

/** Collects server-sent events in `events` until `close()`, or until the service ends the stream. */
export async function listen(url, headers) {
  const abort = new AbortController();
  const response = await fetch(`${url}/api/events`, { headers, signal: abort.signal });
  const events = [];
  const ended = (async () => {
    let text = "";
    for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) {
      const frames = (text + chunk).split("\n\n");
      text = frames.pop();
      for (const frame of frames.filter((one) => one !== ":")) {
        const fields = Object.fromEntries(frame.split("\n").map((line) => line.split(/: (.*)/, 2)));
        events.push({ ...fields, data: JSON.parse(fields.data) });
      }
    }
    return "ended";
  })().catch(() => "cut");
  return {
    events,
    ended,
    runs: () => events.flatMap((one) => one.data.run_id ?? []),
    close: () => abort.abort(),
  };
}

export const bearer = ({ token }) => ({ authorization: `Bearer ${token}` });
