import { expect, onTestFinished } from "vitest";
import { APPROVALS, fakeSlack } from "../fakes/slack.js";
import { as, PEOPLE } from "../support/app.js";
import { testService } from "../support/service.js";

export const GENERAL = "C0GENERAL";

/** A flow that pays once its gates are passed. */
export const claim = (...gates) => ({
  name: "claim",
  description: "Claim an expense.",
  inputs: { amount: { type: "number", exclusiveMinimum: 0 }, purpose: { type: "string" } },
  phrases: ["claim {amount} for {purpose}"],
  steps: [
    ...gates.map((gate, index) => ({ id: `gate${index}`, approval: { title: "Claim", ...gate } })),
    {
      id: "pay",
      action: "ledger.record",
      with: { ledger: "paid", entry: { amount: "${{ inputs.amount }}", purpose: "${{ inputs.purpose }}" } },
    },
  ],
  reply: "Paid ${{ inputs.amount }} for ${{ inputs.purpose }}.",
});

/** The whole service beside a fake Slack. With `people: null` there is no directory. */
export async function openOffice({
  flows = [claim({ editable: { amount: "lower" }, timeout: "7d" })],
  people = PEOPLE,
  files = {},
  env = {},
  ...options
} = {}) {
  const slack = await fakeSlack(options);
  onTestFinished(async () => {
    await slack.close();
    expect(slack.malformed).toEqual([]);
    expect(slack.messages.flatMap((message) => message.pings)).toEqual([]);
    expect(slack.messages.filter((message) => message.unfurls)).toEqual([]);
  });
  const users = {
    employee: slack.user("U1001", { name: "Example Employee" }),
    lead: slack.user("U1002", { name: "Team Lead" }),
    controller: slack.user("U1004", { name: "Controller" }),
    colleague: slack.user("U1005", { name: "Example Colleague" }),
  };
  const approvals = slack.channel(APPROVALS, Object.values(users));
  const general = slack.channel(GENERAL, Object.values(users));
  const desk = await testService({
    files: {
      ...Object.fromEntries(flows.map((flow) => [`${flow.name}.yaml`, flow])),
      ...(people ? { "people.yaml": people } : {}),
      ...files,
    },
    env: { ...slack.env, SLACK_CHANNEL_ID: APPROVALS, ...env },
  });
  slack.deliverTo(() => desk.url);
  const service = () => desk.app.chats.find(({ channel }) => channel.name === "slack");
  return {
    ...users,
    slack,
    desk,
    approvals,
    general,
    paid: async () => (await desk.app.store.read.ledgers.list("paid", {})).items.map(({ entry }) => entry),
    tickets: async () => (await desk.app.store.read.tickets.list({})).items,
    audit: async () =>
      (await desk.app.store.read.audit.list({ limit: 200 })).items.map(({ data }) => data).join("\n"),
    start: (flow, inputs = {}, who = "employee") => desk.app.engine.start({ flow, inputs, actor: as(who) }),
    doctor: () => service().check(),
    health: () => service().channel.health(),
  };
}

/** Waits until a card, which changes as the bot updates it, shows `pattern`. */
export const shows = (card, pattern) => expect.poll(() => card.text).toMatch(pattern);
