// What a person does and sees in the fake Slack.
import { BOT, TEAM } from "./slack-api.js";
import { escapeText } from "./slack-blocks.js";

const matches = (text, pattern) => (pattern instanceof RegExp ? pattern.test(text) : text.includes(pattern));

/** Slack's composer escapes text, and wraps the addresses in it. */
const composed = (text) =>
  escapeText(text)
    .replace(/https?:\/\/\S+/g, "<$&>")
    .replace(/(?<!\S)[\w.]+@\w+\.[\w.]*\w/g, "<mailto:$&|$&>")
    .replace(/(?<!\S)@(U[A-Z0-9]+)/g, "<@$1>");

/** An input's state as it is submitted; Slack's client lets through no missing or overlong value. */
function stateOf({ element, label, optional }, value) {
  const { type, options, max_length = 3000 } = element;
  if (!value && !optional) throw new Error(`Slack asks for "${label}" before it submits.`);
  if (type === "datepicker") return { type, selected_date: value || null };
  if (!options) {
    if (value?.length > max_length) throw new Error(`"${label}" takes ${max_length} characters.`);
    return { type, value: value || null };
  }
  const selected_option = options.find((option) => option.text.text === value) ?? null;
  if (value && !selected_option) throw new Error(`"${label}" has no option "${value}".`);
  return { type, selected_option };
}

export function slackUser(slack, account) {
  const { space } = slack;
  const { id } = account;
  account.read ??= new Set();
  const dm = space.dm(id).id;
  const who = () => ({ team: { id: TEAM }, user: { id, username: id.toLowerCase(), team_id: account.team } });

  const trigger = () => {
    const trigger_id = space.id("trigger.");
    space.triggers.set(trigger_id, { user: id, at: space.time });
    return trigger_id;
  };
  const event = (body) => ({
    type: "events_api",
    payload: { type: "event_callback", team_id: TEAM, event_id: space.id("Ev"), event: body },
  });
  const upload = ({ name, type, bytes, overrides = {} }) => {
    const file = space.id("F");
    const url_private_download = `${space.url}/files/${file}/${encodeURIComponent(name)}`;
    const info = { id: file, name, mimetype: type, size: bytes.length, mode: "hosted", url_private_download };
    space.files.set(file, { name, bytes, info });
    return { ...info, ...overrides };
  };
  const written = (body, { thread = undefined, files = undefined } = {}) => {
    const ts = space.ts();
    return event({
      ...body,
      ts,
      event_ts: ts,
      user: id,
      thread_ts: thread,
      // Slack names the sender's workspace this way only in a shared channel.
      ...(account.team === TEAM ? {} : { user_team: account.team }),
      ...(files ? { files: files.map(upload) } : {}),
    });
  };
  const write = async (envelope) => {
    await slack.deliver(envelope);
    const { channel, ts } = envelope.payload.event;
    return { channel, ts, envelope };
  };
  const unread = async (test, what) => {
    const next = () => user.sees().find((message) => !account.read.has(message) && test(message));
    const message = await slack.until(next, `${what} for ${id}`);
    account.read.add(message);
    return message;
  };

  const user = {
    id,
    dm,
    /** A direct message. `files` are `{ name, type, bytes }`; "@U1002" becomes a mention. */
    says: (text, options = {}) => write(user.message(text, options)),
    /** The envelope of a direct message, unsent. */
    message(text, options = {}) {
      space.need("im:history");
      const subtype = options.files && "file_share";
      return written(
        { type: "message", subtype, channel: dm, channel_type: "im", text: composed(text) },
        options,
      );
    },
    mentions(channel, text, options = {}) {
      space.need("app_mentions:read");
      return write(written({ type: "app_mention", channel, text: `<@${BOT}> ${composed(text)}` }, options));
    },
    /** `/countersign <text>`. Gives the text of the acknowledgement, if it has one. */
    async commands(text, channel = dm) {
      space.need("commands");
      const payload = {
        command: "/countersign",
        text: composed(text),
        team_id: account.team,
        user_id: id,
        channel_id: channel,
        trigger_id: trigger(),
      };
      return (await slack.deliver({ type: "slash_commands", payload })).text;
    },
    /** Presses a button on a message or on the Home tab. `value` replaces the button's own. */
    async taps(on, label, options = {}) {
      const envelope = user.press(on, label, options);
      account.modal = undefined;
      await slack.deliver(envelope);
      return { envelope };
    },
    /** The envelope of a tap, unsent. */
    press(on, label, { value = undefined } = {}) {
      const button =
        on.buttons.find((each) => each.label === label) ??
        on.buttons.find((each) => matches(each.label, label));
      if (!button) throw new Error(`No "${label}" button on:\n${on.text}`);
      const where = on.source
        ? { container: { type: "view", view_id: on.source.id }, view: on.source }
        : {
            container: { type: "message", channel_id: on.channel, message_ts: on.ts },
            channel: { id: on.channel },
            message: {
              type: "message",
              user: BOT,
              bot_id: "B0",
              ts: on.ts,
              thread_ts: on.thread,
              blocks: on.blocks,
            },
          };
      const { action_id, block_id } = button;
      const actions = [
        { type: "button", action_id, block_id, value: value ?? button.value, action_ts: space.ts() },
      ];
      const payload = { type: "block_actions", ...who(), ...where, trigger_id: trigger(), actions };
      return { type: "interactive", payload };
    },
    modal: () => slack.until(() => account.modal, `a modal for ${id}`),
    /** Fills in the open modal by label and submits it. Gives the errors by label, or nothing if it closed. */
    async submits(values = {}) {
      const { inputs, source } = await user.modal();
      const unknown = Object.keys(values).find((label) => !inputs.some((input) => input.label === label));
      if (unknown) throw new Error(`No "${unknown}" input on:\n${account.modal.text}`);
      const state = inputs.map((input) => [
        input.block_id,
        { [input.element.action_id]: stateOf(input, values[input.label] ?? input.value) },
      ]);
      const view = { ...source, state: { values: Object.fromEntries(state) } };
      const payload = { type: "view_submission", ...who(), trigger_id: trigger(), view };
      const ack = await slack.deliver({ type: "interactive", payload });
      if (ack.response_action !== "errors") {
        account.modal = undefined;
        return undefined;
      }
      const labelOf = (block) => {
        const input = inputs.find((each) => each.block_id === block);
        if (!input) throw new Error(`Slack cannot show an error at "${block}", which is no input.`);
        return input.label;
      };
      return Object.fromEntries(Object.entries(ack.errors).map(([block, text]) => [labelOf(block), text]));
    },
    opensHome: () => slack.deliver(event({ type: "app_home_opened", user: id, channel: dm, tab: "home" })),
    /** The Home tab, once it shows `pattern`. */
    home: (pattern = "") =>
      slack.until(
        () => account.home && matches(account.home.text, pattern) && account.home,
        `${pattern} on the Home tab of ${id}`,
      ),
    /** The bot's messages that this person can see. `only` marks one that nobody else can. */
    sees: () =>
      space.messages.filter(
        (message) => space.channels.get(message.channel).members.has(id) && (message.only ?? id) === id,
      ),
    /** Waits for a message that matches, and that no earlier wait has returned. */
    hears: (pattern) => unread((message) => matches(message.text, pattern), `"${pattern}"`),
    /** Likewise for a message with buttons. It changes as the bot updates it. */
    card: (pattern = "") =>
      unread((message) => message.buttons.length > 0 && matches(message.text, pattern), `a card ${pattern}`),
    file: (name) => unread((message) => message.file && matches(message.file.name, name), `the file ${name}`),
  };
  return user;
}
