// Block Kit as Slack checks it, and as a person reads it.
import { z } from "zod";

const plain = (max) =>
  z.strictObject({
    type: z.literal("plain_text"),
    text: z.string().min(1).max(max),
    emoji: z.boolean().optional(),
  });
const anyText = (max) =>
  z.union([
    plain(max),
    z.strictObject({
      type: z.literal("mrkdwn"),
      text: z.string().min(1).max(max),
      verbatim: z.boolean().optional(),
    }),
  ]);
const id = z.string().min(1).max(255).optional();
const kind = (type, shape) => z.strictObject({ type: z.literal(type), ...shape });
const distinct = (key) => (items) => {
  const values = items.flatMap((item) => item[key] ?? []);
  return new Set(values).size === values.length;
};

const option = z.strictObject({ text: plain(75), value: z.string().min(1).max(150) });
const choosing = (type, max, shape = {}) =>
  kind(type, {
    action_id: id,
    options: z.array(option).min(1).max(max).refine(distinct("value"), "options must differ"),
    initial_option: option.optional(),
    ...shape,
  }).refine(
    (element) =>
      !element.initial_option ||
      element.options.some((each) => JSON.stringify(each) === JSON.stringify(element.initial_option)),
    "initial_option must be one of the options",
  );
const button = kind("button", {
  text: plain(75),
  action_id: id,
  value: z.string().min(1).max(2000).optional(),
  url: z.url().max(3000).optional(),
  style: z.enum(["primary", "danger"]).optional(),
});
const inputElement = z.discriminatedUnion("type", [
  kind("plain_text_input", {
    action_id: id,
    initial_value: z.string().min(1).max(3000).optional(),
    placeholder: plain(150).optional(),
    multiline: z.boolean().optional(),
    max_length: z.int().min(1).max(3000).optional(),
  }),
  kind("datepicker", { action_id: id, initial_date: z.iso.date().optional() }),
  choosing("static_select", 100, { placeholder: plain(150).optional() }),
  choosing("radio_buttons", 10),
]);

const style = z.partialRecord(z.enum(["bold", "italic", "strike", "code"]), z.boolean()).optional();
const inline = z.discriminatedUnion("type", [
  kind("text", { text: z.string().min(1), style }),
  kind("link", { url: z.url(), text: z.string().min(1).optional(), style }),
  kind("emoji", { name: z.string().min(1) }),
  kind("date", { timestamp: z.int(), format: z.string().min(1), fallback: z.string().optional(), style }),
  kind("user", { user_id: z.string() }),
  kind("broadcast", { range: z.enum(["here", "channel", "everyone"]) }),
]);
const run = (type) => kind(type, { elements: z.array(inline).min(1) });
const runs = ["rich_text_section", "rich_text_quote", "rich_text_preformatted"].map(run);

const block = z.discriminatedUnion("type", [
  kind("header", { block_id: id, text: plain(150) }),
  kind("divider", { block_id: id }),
  kind("section", {
    block_id: id,
    text: anyText(3000).optional(),
    fields: z.array(anyText(2000)).min(1).max(10).optional(),
    accessory: button.optional(),
  }).refine((section) => section.text || section.fields, "a section needs text or fields"),
  kind("context", { block_id: id, elements: z.array(anyText(3000)).min(1).max(10) }),
  kind("actions", {
    block_id: id,
    elements: z.array(button).min(1).max(25).refine(distinct("action_id"), "action_id must be unique"),
  }),
  kind("input", {
    block_id: id,
    label: plain(2000),
    hint: plain(2000).optional(),
    optional: z.boolean().optional(),
    element: inputElement,
  }),
  kind("rich_text", { block_id: id, elements: z.array(z.discriminatedUnion("type", runs)).min(1) }),
]);
const blocks = (max) => z.array(block).max(max).refine(distinct("block_id"), "block_id must be unique");

const common = {
  blocks: blocks(100),
  callback_id: id,
  private_metadata: z.string().max(3000).optional(),
};
const view = z.discriminatedUnion("type", [
  kind("home", common),
  kind("modal", {
    ...common,
    title: plain(24),
    submit: plain(24).optional(),
    close: plain(24).optional(),
  }).refine(
    (modal) => modal.submit || modal.blocks.every((each) => each.type !== "input"),
    "a modal with inputs needs submit",
  ),
]);

function problem(schema, value) {
  // Half a surrogate pair is not text that Slack can store.
  if (/(?<!\\)\\ud[89a-f]/i.test(JSON.stringify(value))) return "invalid UTF-16";
  const issue = schema.safeParse(value).error?.issues[0];
  return issue && `${issue.message} [json-pointer:/${issue.path.join("/")}]`;
}

const messageBlocks = blocks(50);
export const blocksProblem = (value) => problem(messageBlocks, value);
export const viewProblem = (value) => problem(view, value);

export const escapeText = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const unescapeText = (text) => text.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");

/**
 * What a message or view looks like: its `text` (quoted lines start with "> "), its `buttons` and
 * `inputs`, whom it `pings`, and its `links`.
 */
export function read({ blocks = [], text = "", mrkdwn = true }) {
  const seen = { buttons: [], inputs: [], pings: [], links: [] };
  const markup = (source, formatted) => {
    const linked = source.replace(/<([^<>|]*)(?:\|([^<>]*))?>/g, (_, target, label) => {
      (/^[!@]/.test(target) ? seen.pings : seen.links).push(target);
      return label ?? target;
    });
    return unescapeText(formatted ? linked.replace(/([*_~`])(\S(?:.*?\S)?)\1/g, "$2") : linked);
  };
  const words = (object) => (object.type === "mrkdwn" ? markup(object.text, true) : object.text);
  const piece = (element) => {
    if (element.type === "link") seen.links.push(element.url);
    if (element.type === "user" || element.type === "broadcast") {
      seen.pings.push(element.user_id ?? element.range);
    }
    if (element.style?.strike) return `~${element.text}~`;
    return element.text ?? element.fallback ?? element.url ?? `:${element.name}:`;
  };
  const paragraph = ({ type, elements }) => {
    const joined = elements.map(piece).join("").replace(/\n$/, "");
    return type === "rich_text_section" ? joined : joined.replace(/^/gm, "> ");
  };
  const press = (element, { block_id }) => {
    seen.buttons.push({ label: element.text.text, block_id, ...element });
    if (element.url) seen.links.push(element.url);
    return `[${element.text.text}]`;
  };
  const lines = (each) => {
    if (each.type === "divider") return "---";
    if (each.type === "rich_text") return each.elements.map(paragraph);
    if (each.type === "context") return each.elements.map(words).join(" ");
    if (each.type === "actions") return each.elements.map((element) => press(element, each)).join(" ");
    if (each.type === "input") {
      const { initial_value, initial_date, initial_option } = each.element;
      const value = initial_value ?? initial_date ?? initial_option?.text.text;
      seen.inputs.push({ ...each, label: each.label.text, value });
      return `${each.label.text}: [${value ?? ""}]${each.hint ? ` ${each.hint.text}` : ""}`;
    }
    const texts = [each.text ?? [], each.fields ?? []].flat().map(words);
    return each.accessory ? [...texts, press(each.accessory, each)] : texts;
  };
  // With blocks, `text` is only the notification, but a mention in it still pings.
  const notification = markup(text, mrkdwn);
  return { ...seen, notification, text: blocks.length ? blocks.flatMap(lines).join("\n") : notification };
}
