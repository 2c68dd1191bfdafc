import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { fakeGemini } from "../fakes/gemini.js";
import { BUNDLED_FLOWS, PEOPLE } from "../support/app.js";
import { testService } from "../support/service.js";

export const bundled = (...names) =>
  Object.fromEntries(names.map((name) => [name, readFileSync(join(BUNDLED_FLOWS, name), "utf8")]));

/** The service with a directory, the expense flow and a strict Gemini, which must refuse nothing. */
export async function openDesk(files = {}, env = {}) {
  const gemini = await fakeGemini();
  const desk = await testService({
    files: { "people.yaml": PEOPLE, ...bundled("expense.yaml"), ...files },
    env: { ...gemini.env, ...env },
  });
  onTestFinished(async () => {
    await gemini.close();
    expect(gemini.refusals).toEqual([]);
  });
  const status = async (ticket) => (await desk.get(`/status/${ticket}`, "employee")).body;
  return Object.assign(desk, {
    gemini,
    status,
    chat: async (message, more = {}) =>
      (await desk.post("/chat", { session_id: "s", message, ...more }, "employee")).body,
    async decide(ticket, decision, who = "lead") {
      const body = typeof decision === "string" ? { decision } : decision;
      const reply = await desk.post(`/api/tickets/${ticket}/decision`, body, who);
      expect(reply.status, reply.body.detail).toBe(200);
      return reply.body;
    },
    async done(ticket) {
      await expect.poll(() => status(ticket)).toMatchObject({ done: true });
      return status(ticket);
    },
    async nextTicket(who) {
      const inbox = async () => (await desk.get("/api/tickets", who)).body.tickets;
      await expect.poll(inbox).toHaveLength(1);
      return (await inbox())[0];
    },
    ledger: async (name = "reimbursements") =>
      (await desk.get(`/api/ledgers/${name}`, "cfo")).body.entries.map(({ entry }) => entry),
    messages: async () => (await desk.get("/api/conversations/s", "employee")).body.messages,
    /** The function responses that end the model's latest request. */
    responses: () =>
      gemini.requests
        .at(-1)
        .contents.at(-1)
        .parts.map((part) => part.functionResponse),
  });
}
