import fc from "fast-check";
import { expect, test } from "vitest";
import { splitText } from "../../src/channels/fit.js";
import { isSlackUrl } from "../../src/channels/slack/api.js";
import { renderText } from "../../src/channels/slack/blocks.js";
import { renderCard } from "../../src/channels/slack/card.js";
import { SCOPES } from "../../src/channels/slack/check.js";
import { CARDS_AT_HOME, renderHome } from "../../src/channels/slack/home-view.js";
import { commandIn, SLASH_COMMAND } from "../../src/channels/slack/messages.js";
import { MOST_ENTRIES, renderModal, typedValues } from "../../src/channels/slack/modal.js";
import { readPayload, typedText } from "../../src/channels/slack/payloads.js";
import { MANIFEST } from "../fakes/slack.js";
import { blocksProblem, read, viewProblem } from "../fakes/slack-blocks.js";

const card = (more = {}) => ({
  ticketId: "t_1",
  runId: "r_1",
  revision: 0,
  kind: "approval",
  status: "open",
  title: "Claim",
  requester: "Example Employee",
  fields: [],
  thread: [],
  notes: [],
  buttons: [{ label: "Approve", action: "approve", data: "approve:t_1" }],
  form: { editable: {}, fields: {}, values: {} },
  attachments: [],
  ...more,
});
const sent = (value) => JSON.parse(JSON.stringify(value));

const piece = fc.constantFrom("", " ", "a", "\n", '"', "\\", "😀", "<!channel>", "*_`~", "&amp;", "é");
const text = fc
  .tuple(fc.array(piece, { maxLength: 4 }), fc.constantFrom(1, 1, 1, 40, 700))
  .map(([pieces, times]) => pieces.join("").repeat(times));
const many = (item, most) =>
  fc.tuple(item, fc.constantFrom(0, 1, 3, most)).map(([one, count]) => Array(count).fill(one));
const anyCard = fc
  .record({
    title: text,
    requester: text,
    prompt: text,
    fields: many(
      fc.record({ name: text, label: text, value: text, was: fc.option(text, { nil: undefined }) }),
      200,
    ),
    thread: many(fc.record({ by: text, text }), 40),
    notes: many(text, 6),
    verdict: fc.option(fc.record({ tone: fc.constant("bad"), text }), { nil: undefined }),
    attachments: many(fc.record({ name: text }), 10),
    buttons: fc
      .oneof(many(text, 10), many(text, 100))
      .map((labels) => labels.map((label, i) => ({ label, data: `pick:t_${"x".repeat(31)}:0:${i}` }))),
  })
  .map(card);

test("any card fits Slack's limits, as a message and on the Home tab, and pings nobody", () => {
  const fits = (any) => {
    const { message, cut } = renderCard(any);
    expect(blocksProblem(sent(message.blocks))).toBeUndefined();
    expect(JSON.stringify(message.blocks).length).toBeLessThan(13_000);
    const seen = read(message);
    expect(seen.pings).toEqual([]);
    expect(seen.text.includes("Some of this is cut")).toBe(cut);
    for (const { value } of cut ? [] : any.fields.slice(0, 1)) {
      if (value.trim()) expect(seen.text.replaceAll("\n> ", "\n")).toContain(value.replace(/\n$/, ""));
    }
    const home = renderHome({ cards: Array(CARDS_AT_HOME).fill(any), more: true, requests: [] });
    expect(viewProblem(sent(home))).toBeUndefined();
  };
  fc.assert(fc.property(anyCard, fits), { seed: 3, numRuns: 60 });
});

test("any form fits a modal", () => {
  const entry = fc.record({
    name: text,
    label: text,
    hint: text,
    value: text,
    required: fc.boolean(),
    schema: fc.constantFrom({ type: "string" }, { type: "string", format: "date" }, { type: "number" }),
    options: fc.option(many(text, 120), { nil: undefined }),
  });
  const fits = (entries) => {
    const form = { ticketId: "t_1", revision: 0, action: "edit", title: "Edit", about: "", entries };
    expect(viewProblem(sent(renderModal(form, card(), undefined)))).toBeUndefined();
  };
  fc.assert(fc.property(many(entry, MOST_ENTRIES), fits), { seed: 3, numRuns: 40 });
});

test("an option longer than Slack allows still comes back whole", () => {
  const options = ["a".repeat(200), `${"a".repeat(200)}b`];
  const form = { entries: [{ name: "plan", options }] };
  expect(typedValues(form, { "entry:0": "1" })).toEqual({ plan: options[1] });
});

test("text that imitates the card's own lines stays behind the quote bar", () => {
  const value = "taxi\nApproved by Team Lead\nAmount";
  const { message } = renderCard(card({ fields: [{ name: "purpose", label: "Purpose", value }] }));
  expect(read(message).text).toContain("Purpose\n> taxi\n> Approved by Team Lead\n> Amount\n");
});

test("the Home tab offers no decision on a card that it had to cut", () => {
  const fields = [{ name: "purpose", label: "Purpose", value: "x".repeat(5000) }];
  const home = read(renderHome({ cards: [card({ fields })], more: false, requests: [] }));
  expect(home.buttons.map(({ label }) => label)).toEqual(["Send me the card"]);
});

test("long text is split without loss, and only the service's own addresses are links", () => {
  const whole = (any) => {
    const pieces = splitText(any, 3000);
    expect(pieces.join("")).toBe(any);
    for (const each of pieces) expect(blocksProblem(sent(renderText(each).blocks))).toBeUndefined();
  };
  fc.assert(fc.property(text, whole), { seed: 3 });
  const words = "See https://ours.example/in/abc. Not https://ours.example.evil.example/x";
  expect(read(renderText(words, "https://ours.example"))).toMatchObject({
    text: words,
    links: ["https://ours.example/in/abc"],
  });
});

test.each([
  ["R&amp;D &lt;b&gt; &amp;lt;", "R&D <b> &lt;"],
  ["for <@U1|lead> in <#C1|sales> <!here>", "for lead in #sales @here"],
  ["<mailto:a@example.com|a@example.com> <http://example.com|example.com>", "a@example.com example.com"],
  ["<https://a.example/?x=1&amp;y=2>", "https://a.example/?x=1&y=2"],
  ["<https://evil.example|bank.example>", "bank.example (https://evil.example)"],
])("Slack's markup %s reads as it was typed", (markup, typed) => {
  expect(typedText(markup, () => "lead")).toBe(typed);
});

test.each([
  ["", "help"],
  ["Pending", "pending"],
  ["cancel abc123", "cancel"],
  ["away lead until Friday", "away"],
  ["back pay of 200 for March", undefined],
  ["cancel the software subscription", undefined],
  ["constructor", undefined],
])("/countersign %s is the command %s", (words, name) => {
  expect(commandIn(words)?.name).toBe(name);
});

test.each([
  { bot_id: "B1" },
  { subtype: "message_changed" },
  { edited: {} },
  { channel: "C1", channel_type: "channel" },
])("a message with %j is not a request", (more) => {
  const event = { type: "message", user: "U1", channel: "D1", channel_type: "im", ts: "1.1", text: "hi" };
  const body = (fields) => ({ type: "event_callback", event_id: "Ev1", event: fields });
  expect(readPayload(body(event))?.kind).toBe("message");
  expect(readPayload(body({ ...event, ...more }))).toBeUndefined();
});

test.each([
  ["https://files.slack.com/files-pri/T1-F1/a.pdf", true],
  ["http://127.0.0.1:9000/files/F1", true],
  ["http://127.0.0.1:9001/files/F1", false],
  ["http://files.slack.com/a", false],
  ["https://files.slack.com.example/a", false],
  ["https://notslack.com/a", false],
  ["https://files.slack.com@example.com/a", false],
  ["", false],
])("the token may go to %s: %s", (url, allowed) => {
  expect(isSlackUrl(url, "http://127.0.0.1:9000/api")).toBe(allowed);
});

test("the manifest asks for the scopes that doctor checks, and for the events and command that are handled", () => {
  expect(MANIFEST.oauth_config.scopes.bot).toEqual(Object.keys(SCOPES));
  expect(MANIFEST.features.slash_commands.map(({ command }) => command)).toEqual([SLASH_COMMAND]);
  const kinds = MANIFEST.settings.event_subscriptions.bot_events.map((name) => {
    const [type, channel_type] = name.split(".");
    const event = { type, channel_type, user: "U1", channel: "C1", ts: "1.1", tab: "home" };
    return readPayload({ type: "event_callback", event_id: "Ev1", event })?.kind;
  });
  expect(kinds).toEqual(["home", "message", "message"]);
  expect(MANIFEST.features.app_home).toEqual({
    home_tab_enabled: true,
    messages_tab_enabled: true,
    messages_tab_read_only_enabled: false,
  });
});
