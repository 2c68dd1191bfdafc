// Stories that cross channels.
import { expect, onTestFinished, test } from "vitest";
import { fakeTelegram } from "../fakes/telegram.js";
import { PEOPLE } from "../support/app.js";
import { claim, GENERAL, openOffice, shows } from "./office.js";

const HOUR = 3_600_000;

async function openBoth({ env = {}, ...options }) {
  const telegram = await fakeTelegram({ users: [1001, 1002, 1003, 1004, 1005, 1006] });
  onTestFinished(() => telegram.close());
  return { telegram, ...(await openOffice({ ...options, env: { ...telegram.env, ...env } })) };
}

test("asked in Slack, edited in Telegram, then a finance quorum with a reminder, an escalation and a restart", async () => {
  const { slack, telegram, desk, employee, lead, controller, paid } = await openBoth({
    people: `${PEOPLE}- { id: director, name: Director, telegram: 1006, slack: U1006 }\n`,
    flows: [
      claim(
        { approvers: "manager", editable: { amount: "lower" } },
        {
          title: "Finance review",
          approvers: "group:finance",
          quorum: 2,
          remind: "4h",
          escalate: { after: "2d", to: "director" },
          timeout: "7d",
          announce: true,
        },
      ),
    ],
  });
  const director = slack.user("U1006");
  const asked = await employee.mentions(GENERAL, "claim 9000 for the trade fair");

  const leadInSlack = await lead.card("trade fair");
  const leadInTelegram = await telegram.nextCard(1002, "trade fair");
  await telegram.user(1002).taps(leadInTelegram, "Edit");
  telegram.user(1002).replies(await telegram.nextMessage(1002, "Reply to this message"), "7500");
  await telegram.shows(leadInTelegram, /7,?500/);
  await shows(leadInSlack, /edited from ~\D*9,?000.*\n> \D*7,?500/);
  await telegram.user(1002).taps(leadInTelegram, "Approve");
  await shows(leadInSlack, /Approved by Team Lead/);
  expect(await employee.hears(/Finance Chief/)).toMatchObject({ channel: GENERAL, thread: asked.ts });

  const chiefCard = await telegram.nextCard(1003, "Finance review");
  await controller.taps(await controller.card("Finance review"), "Approve");
  await telegram.shows(chiefCard, "1 of 2");
  // The same person on another channel is still one vote.
  const again = await telegram.user(1004).taps(await telegram.nextCard(1004, "Finance review"), "Approve");
  expect(JSON.stringify(again)).toMatch(/already/);

  await desk.advance(4 * HOUR);
  await telegram.nextMessage(1003, /remind|still/i);
  await desk.restart(() => desk.clock.move(48 * HOUR));
  const directorCard = await director.card("Finance review");
  expect(await paid()).toEqual([]);
  await director.taps(directorCard, "Approve");

  expect(await employee.hears("Paid 7500 for the trade fair")).toMatchObject({ thread: asked.ts });
  expect(await paid()).toEqual([{ amount: 7500, purpose: "the trade fair" }]);

  const copies = () =>
    [...slack.messages, ...[1002, 1003, 1004, 1006, undefined].flatMap((chat) => telegram.messages(chat))]
      .filter(({ text }) => text?.includes("Requested by"))
      .map(({ text, buttons }) => ({
        verdict: text.match(/Approved by (Team Lead|Controller and Director)/g)?.at(-1),
        edited: /7,?500/.test(text),
        buttons: buttons.length,
        stage: text.includes("Finance review") ? 2 : 1,
      }))
      .sort((a, b) => a.stage - b.stage);
  const settled = (stage, verdict, count) => Array(count).fill({ stage, verdict, edited: true, buttons: 0 });
  // Finance: the chief in Telegram; the controller, the director and the approvals chat in both.
  await expect
    .poll(copies)
    .toEqual([
      ...settled(1, "Approved by Team Lead", 2),
      ...settled(2, "Approved by Controller and Director", 7),
    ]);
});

test("a requester who is a listed approver and an admin is refused in both chats, on the web and by REST", async () => {
  const { slack, telegram, desk, approvals, controller, paid, tickets } = await openBoth({
    people: PEOPLE.replace("telegram: 1003", "telegram: 1003, slack: U1003"),
    flows: [claim({ approvers: ["cfo", "group:finance"], editable: ["amount"], announce: true })],
  });
  const cfo = slack.user("U1003");
  approvals.members.add(cfo.id);
  await cfo.says("claim 200 for travel");
  const card = await cfo.card();
  const [{ id }] = await tickets();

  for (const button of ["Approve", "Edit"]) {
    await cfo.taps(card, button);
    await cfo.hears("own request");
  }
  expect(JSON.stringify(await telegram.user(1003).taps(await telegram.nextCard(), "Approve"))).toMatch(
    /own request/,
  );
  const browser = { origin: desk.url, "sec-fetch-site": "same-origin" };
  const decide = (headers) =>
    desk.post(`/api/tickets/${id}/decision`, { decision: "approve" }, "cfo", headers);
  for (const headers of [browser, {}]) {
    expect(await decide(headers)).toMatchObject({ status: 403, body: { code: "own_request" } });
  }

  // Nor by an admin's reassignment to themselves, or by standing in for the other approver.
  await cfo.commands(`reassign ${id} cfo`);
  await cfo.hears(/own request|requester/);
  await controller.commands("away cfo until tomorrow");
  await controller.hears("stands in");
  expect((await decide({})).status).toBe(403);
  expect(await paid()).toEqual([]);

  await controller.commands("back");
  await controller.hears("Welcome back");
  await controller.taps(card, "Approve");
  await cfo.hears("Paid 200");
});

test("a link previewer that fetches every address in a card and a reply decides nothing and uses nothing up", async () => {
  const publicUrl = "https://approvals.example.com";
  const { slack, desk, employee, lead, tickets } = await openOffice({ env: { PUBLIC_URL: publicUrl } });
  await employee.says("claim 200 for travel");
  await lead.card();
  await lead.commands("login");
  const login = await lead.hears("signs you in");
  expect(login.only).toBe(lead.id);

  const links = slack.messages.flatMap((message) => message.links);
  expect(links.length).toBeGreaterThanOrEqual(2);
  for (const link of links) {
    expect(link.startsWith(publicUrl)).toBe(true);
    for (const method of ["HEAD", "GET"]) {
      const response = await fetch(link.replace(publicUrl, desk.url), { method, redirect: "manual" });
      expect(response.headers.get("set-cookie")).toBeNull();
    }
  }
  expect(await tickets()).toMatchObject([{ status: "open", votes: [] }]);
  const code = new URL(login.links[0]).hash.slice(1);
  expect(await desk.post("/api/sign-in", { code })).toMatchObject({ status: 200, body: { id: "lead" } });
});
