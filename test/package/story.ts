// What a newcomer does in a folder where the package is installed. It needs no test runner.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fakeGemini } from "../fakes/gemini.js";
import { fakeTelegram } from "../fakes/telegram.js";
import { run } from "./install.js";

const TOOL = `
import { defineTool } from "countersign";
import { z } from "zod";

enum Rate { PerKilometre = 0.5 }

export default defineTool({
  description: "Work out a mileage allowance.",
  parameters: z.object({ distance: z.number() }),
  confirm: true,
  run: ({ distance }: { distance: number }) => ({ allowance: distance * Rate.PerKilometre }),
});
`;

const FLOW = `
name: trip
steps:
  - { id: drive, action: mileage, with: { distance: 120 } }
outputs: { allowance: "\${{ steps.drive.output.allowance }}" }
`;

const bin = (dir) => join(dir, "node_modules/.bin/countersign");
/** No setting of the person who runs the tests reaches the service. */
const bare = ({ PATH }) => ({ PATH, PORT: "0" });

/** `--no` keeps npx from fetching a package of that name, should the installed one have no command. */
export const init = (dir, env) =>
  run(dir, { ...env, FLOWS_DIR: "" }, "npx", "--no", "--", "countersign", "init");

/** Runs `work` against `countersign serve`, and then ends it with `signal`. */
export async function serving(dir, env, work, signal = "SIGTERM") {
  const child = spawn(bin(dir), ["serve"], { cwd: dir, env: bare(env) });
  const closed = once(child, "close");
  let said = "";
  child.stderr.on("data", (chunk) => (said += chunk));
  try {
    const url = await new Promise((resolve, reject) => {
      child.stdout.on("data", (chunk) => resolve(String(chunk).match(/http:\/\/[\d.:]+/)?.[0]));
      closed.then(() => reject(new Error(`The service did not start: ${said}`)), reject);
    });
    const call = async (path, body = undefined, user = "employee") => {
      const headers = { "content-type": "application/json", "x-countersign-user": user };
      const response = await fetch(url + path, {
        headers,
        ...(body && { method: "POST", body: JSON.stringify(body) }),
      });
      assert.ok(response.ok, `${path}: ${response.status} ${response.ok || (await response.text())}`);
      return response.headers.get("content-type").includes("json") ? response.json() : response.text();
    };
    return await work(call);
  } finally {
    child.kill(signal);
    await closed;
  }
}

async function resultOf(call, ticket) {
  for (let look = 0; look < 60; look++) {
    const { done, result } = await call(`/status/${ticket}?wait=1`);
    if (done) return result;
  }
  assert.fail(`The request behind ${ticket} did not end.`);
}

/** Asks in chat, approves through the web inbox's route, and checks the ledger. */
export async function keylessApproval(call) {
  const { ticket_id } = await call("/chat", { session_id: "keyless", message: "Reimburse $300 for a desk" });
  await call(`/api/tickets/${ticket_id}/decision`, { decision: "approve" }, "lead");
  assert.match(await call("/api/ledgers/reimbursements.csv"), /a desk/);
}

async function webAppLoads(call) {
  const assets = [...(await call("/")).matchAll(/"(\/assets\/[^"]+\.(?:js|css))"/g)].map(([, path]) => path);
  assert.ok(assets.length >= 2, "The page names its script and its styles.");
  for (const path of assets) assert.ok((await call(path)).length > 1000, path);
}

async function ownToolRuns(call) {
  const { ticket_id, run_id } = await call("/api/runs", { flow: "trip", inputs: {} });
  await call(`/api/tickets/${ticket_id}/decision`, { decision: "approve" });
  await resultOf(call, ticket_id);
  assert.deepEqual((await call(`/api/runs/${run_id}`)).outputs, { allowance: 60 });
}

/** After `init`: a request to the model, a card in Telegram, `kill -9`, a tap, and the answer. */
export async function mainStory(dir, env) {
  const [telegram, gemini] = [await fakeTelegram(), await fakeGemini()];
  try {
    const settings = Object.entries({ ...telegram.env, ...gemini.env }).map((pair) => pair.join("="));
    writeFileSync(join(dir, ".env"), settings.join("\n"));
    writeFileSync(join(dir, "flows/tools/mileage.ts"), TOOL);
    writeFileSync(join(dir, "flows/trip.yaml"), FLOW);
    const people = readFileSync(join(dir, "flows/people.example.yaml"), "utf8");
    writeFileSync(join(dir, "flows/people.yaml"), people.replace("id: lead,", "id: lead, telegram: 1002,"));

    const ask = async (call) => {
      await webAppLoads(call);
      const asked = await call("/chat", { session_id: "s", message: "Reimburse $200 for travel" });
      assert.equal(asked.status, "pending_approval");
      return { ticket: asked.ticket_id, card: await telegram.nextCard(1002) };
    };
    const { ticket, card } = await serving(dir, env, ask, "SIGKILL");

    await serving(dir, env, async (call) => {
      assert.equal(await telegram.user(1002).taps(card, "Approve"), "Approved.");
      await telegram.shows(card, "Approved by Team Lead");
      assert.match(await resultOf(call, ticket), /Your request is approved\. Recorded \$200/);
      assert.equal((await call("/api/ledgers/reimbursements.csv")).match(/travel/g).length, 1);
      await ownToolRuns(call);
    });
    assert.deepEqual(gemini.refusals, []);
  } finally {
    await Promise.all([telegram.close(), gemini.close()]);
  }
}

/** It needs the package's WebAssembly and its second native module. */
export async function diagramIsDrawn(dir, env) {
  await run(dir, bare(env), bin(dir), "diagram", "expense", "--format", "png", "-o", "expense.png");
  assert.equal(readFileSync(join(dir, "expense.png")).toString("latin1", 1, 4), "PNG");
}
