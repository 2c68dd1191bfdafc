// A strict Bot API on loopback, and the people who use it. It needs no test runner.
//
//   const telegram = await fakeTelegram();            // give the service `telegram.env`; `close()` at the end
//   telegram.user(1001).says("Reimburse $200 for travel");
//   const card = await telegram.nextCard(1002);       // a live view: `text` and `buttons` follow edits
//   const toast = await telegram.user(1002).taps(card, "Approve");
import { EventEmitter, once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import {
  automaticEntities,
  badRequest,
  Refusal,
  readKeyboard,
  readMultipart,
  readText,
} from "./telegram-text.js";

export const TOKEN = "424242:fake-token_for-tests";
export const BOT = { id: 424242, is_bot: true, first_name: "Countersign", username: "countersign_bot" };
export const APPROVALS_CHAT = -1005550001;

/** `users` have started the bot and belong to the approvals group. With `rateLimits`, too fast a bot gets 429. */
export async function fakeTelegram({
  users = [1001, 1002, 1003, 1004, 1005],
  approvalsChat = APPROVALS_CHAT,
  clock = Date,
  rateLimits = false,
} = {}) {
  const changes = new EventEmitter().setMaxListeners(0);
  const changed = () => changes.emit("change");
  const chats = new Map();
  const people = new Map();
  const files = new Map();
  const taps = new Map();
  const faults = [];
  const sends = [];
  let queue = [];
  let lastId = 5000;
  let poller = null;
  let webhook = null;
  let allowed = null;
  let down = false;
  let closed = false;

  /** Resolves with the first truthy result of `look`, which is tried after every change. */
  async function until(look, what = "the condition", timeoutMs = 30_000) {
    const signal = AbortSignal.timeout(timeoutMs);
    for (;;) {
      const found = look();
      if (found) return found;
      await once(changes, "change", { signal }).catch(() => {
        const last = fake.sent.slice(-5).map(({ chat, text }) => `${chat}: ${text}`);
        throw new Error(`Telegram waited in vain for ${what}. The bot's last messages:\n${last.join("\n")}`);
      });
    }
  }

  function addChat(id, type, more = {}) {
    const chat = { id, type, members: new Set(), topics: [], messages: [], ...more };
    chats.set(String(id), chat);
    return chat;
  }

  function chatFor(id) {
    const chat = chats.get(String(id));
    if (!chat && id > 0) throw new Refusal(403, "Forbidden: bot can't initiate conversation with a user");
    if (!chat) throw badRequest("chat not found");
    if (chat.blocked) throw new Refusal(403, "Forbidden: bot was blocked by the user");
    if (chat.kicked) throw new Refusal(403, "Forbidden: bot was kicked from the supergroup chat");
    if (chat.movedTo) {
      throw badRequest("group chat was upgraded to a supergroup chat", { migrate_to_chat_id: chat.movedTo });
    }
    return chat;
  }

  const chatWire = ({ id, type, topics }) => ({
    id,
    type,
    ...(type !== "private" && { title: "Approvals" }),
    ...(topics.length > 0 && { is_forum: true }),
  });

  function addMessage(chat, from, fields) {
    const message = { id: chat.messages.length + 1, chat: chat.id, from, date: clock.now(), ...fields };
    chat.messages.push(message);
    return message;
  }

  function wire(message, nested = false) {
    const words = message.media ? ["caption", "caption_entities"] : ["text", "entities"];
    return {
      message_id: message.id,
      date: Math.floor(message.date / 1000),
      chat: chatWire(chats.get(String(message.chat))),
      from: message.from,
      ...(message.text && { [words[0]]: message.text, [words[1]]: message.entities }),
      ...(message.topic && { message_thread_id: message.topic, is_topic_message: true }),
      ...(message.keyboard?.length > 0 && { reply_markup: { inline_keyboard: message.keyboard } }),
      ...(message.replyTo && !nested && { reply_to_message: wire(message.replyTo, true) }),
      ...message.media,
    };
  }

  function shown(source, params, most) {
    const { text, entities } = readText(source, params, most);
    const keyboard = readKeyboard(params.reply_markup);
    const within = (...types) =>
      entities
        .filter(({ type }) => types.includes(type))
        .map(({ offset, length }) => text.substr(offset, length));
    return {
      text,
      entities,
      source,
      keyboard,
      buttons: keyboard.flat().map((button) => button.text),
      quoted: within("blockquote"),
      /** What Telegram made tappable, or pinged, by itself. */
      live: within("url", "mention", "bot_command"),
      previews: within("url", "text_link").length > 0 && !params.link_preview_options?.is_disabled,
    };
  }

  function throttle(chat) {
    const now = clock.now();
    const recent = (ms, only) =>
      sends.filter((send) => send.at > now - ms && (!only || send.chat === only)).length;
    const [windowMs, most] = chat.type === "private" ? [30_000, 60] : [60_000, 20];
    if (recent(1000) >= 30) throw tooMany(1);
    if (recent(windowMs, chat) >= most) throw tooMany(windowMs / 1000);
    sends.push({ at: now, chat });
  }

  function send(params, content) {
    const chat = chatFor(params.chat_id);
    const topic = Number(params.message_thread_id) || undefined;
    if (topic && !chat.topics.includes(topic)) throw badRequest("message thread not found");
    const reply = params.reply_parameters;
    const replyTo = reply && chat.messages[reply.message_id - 1];
    if (reply && (!replyTo || replyTo.deleted) && !reply.allow_sending_without_reply) {
      throw badRequest("message to be replied not found");
    }
    if (rateLimits) throttle(chat);
    const forceReply = params.reply_markup?.force_reply && params.reply_markup;
    const message = addMessage(chat, BOT, { ...content, topic, replyTo, forceReply, edits: 0 });
    fake.sent.push(message);
    return wire(message);
  }

  function sendFile(kind, params, mostMb) {
    const file = params[kind];
    if (!file?.bytes?.length) throw badRequest("file must be non-empty");
    if (file.bytes.length > mostMb * 2 ** 20) throw new Refusal(413, "Request Entity Too Large");
    const image = ["ffd8ff", "89504e"].includes(file.bytes.toString("hex", 0, 3));
    if (kind === "photo" && !image) throw badRequest("IMAGE_PROCESS_FAILED");
    return send(params, { ...shown(params.caption ?? "", params, 1024), file: { kind, ...file }, media: {} });
  }

  /** The server drops a tap that has waited for 150 s. */
  function waiting() {
    queue = queue.filter(({ update, at }) => !update.callback_query || clock.now() - at < 150_000);
    return queue.map(({ update }) => update);
  }

  const methods = {
    getMe: () => ({ ...BOT, can_join_groups: true, can_read_all_group_messages: false }),
    async getUpdates({ offset = 0, timeout = 0, limit = 100, allowed_updates }, response) {
      if (webhook) throw new Refusal(409, "Conflict: can't use getUpdates method while webhook is active");
      allowed = allowed_updates ?? allowed;
      queue = queue.filter(({ update }) => update.update_id >= offset);
      poller = response;
      changed();
      const ready = () => waiting().length > 0 || poller !== response || response.destroyed;
      if (timeout > 0) await until(ready, "an update", timeout * 1000).catch(() => {});
      if (poller !== response) throw new Refusal(409, "Conflict: terminated by other getUpdates request");
      return waiting().slice(0, limit);
    },
    setWebhook({ url, secret_token, allowed_updates }) {
      if (!url.startsWith("https://"))
        throw badRequest("bad webhook: An HTTPS URL must be provided for webhook");
      if (!/^[\w-]{1,256}$/.test(secret_token ?? "-"))
        throw badRequest("secret token contains unallowed characters");
      allowed = allowed_updates ?? allowed;
      webhook = { url, secret: secret_token };
      return true;
    },
    deleteWebhook({ drop_pending_updates }) {
      if (drop_pending_updates) queue = [];
      webhook = null;
      return true;
    },
    getWebhookInfo: () => ({
      url: "",
      ...webhook,
      secret: undefined,
      pending_update_count: waiting().length,
    }),
    setMyCommands({ commands }) {
      if (commands.some(({ command }) => !/^[a-z\d_]{1,32}$/.test(command)))
        throw badRequest("BOT_COMMAND_INVALID");
      fake.commands = commands.map(({ command }) => command);
      return true;
    },
    getChat: ({ chat_id }) => chatWire(chatFor(chat_id)),
    getChatMember({ chat_id, user_id }) {
      const chat = chatFor(chat_id);
      if (Number(user_id) === BOT.id) return { user: BOT, status: chat.botStatus ?? "administrator" };
      const user = people.get(Number(user_id))?.from;
      if (!user) throw badRequest("user not found");
      return { user, status: chat.members.has(user.id) ? "member" : "left" };
    },
    sendChatAction: ({ chat_id }) => Boolean(chatFor(chat_id)),
    sendMessage(params) {
      const content = shown(String(params.text ?? ""), params, 4096);
      if (!content.text.trim()) throw badRequest("message text is empty");
      return send(params, content);
    },
    sendPhoto: (params) => sendFile("photo", params, 10),
    sendDocument: (params) => sendFile("document", params, 50),
    editMessageText(params) {
      const chat = chatFor(params.chat_id);
      const message = chat.messages[params.message_id - 1];
      if (!message || message.deleted) throw badRequest("message to edit not found");
      if (message.from !== BOT) throw badRequest("message can't be edited");
      const content = shown(params.text, params, 4096);
      if (
        content.source === message.source &&
        JSON.stringify(content.keyboard) === JSON.stringify(message.keyboard)
      ) {
        throw badRequest(
          "message is not modified: specified new message content and reply markup are exactly the same",
        );
      }
      if (rateLimits) throttle(chat);
      return wire(Object.assign(message, content, { edits: message.edits + 1 }));
    },
    answerCallbackQuery({ callback_query_id, text = "", show_alert = false }) {
      const tap = taps.get(callback_query_id);
      if (!tap || clock.now() - tap.at > 15_000) {
        throw badRequest("query is too old and response timeout expired or query ID is invalid");
      }
      if (text.length > 200) throw badRequest("MESSAGE_TOO_LONG");
      taps.delete(callback_query_id);
      fake.toasts.push({ user: tap.user, text, alert: show_alert });
      tap.resolve(text);
      return true;
    },
    getFile({ file_id }) {
      const bytes = files.get(file_id);
      if (!bytes) throw badRequest("invalid file_id");
      if (bytes.length > 20 * 2 ** 20) throw badRequest("file is too big");
      return { file_id, file_unique_id: file_id, file_size: bytes.length, file_path: `documents/${file_id}` };
    },
  };

  async function call(request, response) {
    const [, isFile, token, method] = request.url.match(/^\/(file\/)?bot([^/]*)\/(.*)$/) ?? [];
    const body = await buffer(request);
    if (token !== TOKEN) throw new Refusal(401, "Unauthorized");
    const boundary = request.headers["content-type"]?.match(/boundary=(.+)/)?.[1];
    const params = boundary ? readMultipart(body, boundary) : JSON.parse(body.toString() || "{}");
    const name = isFile ? "download" : method;
    fake.calls.push({ method: name, params });
    const planned = faults.find((fault) => fault.times > 0 && [name, "*"].includes(fault.method));
    if (planned) planned.times--;
    const fault = planned?.fault ?? fake.chaos?.(name, params);
    if (fault === 429) throw tooMany(planned?.retryAfter ?? 1);
    if (typeof fault === "number") throw new Refusal(fault, planned?.description ?? "Bad Gateway");
    if (fault === "gateway") return void respond(response, 502, { message: "Bad gateway" });
    if (fault === "hang") return void changed();
    if (fault === "drop") return void response.destroy();
    if (isFile) return void response.end(files.get(method.split("/")[1]));
    if (!Object.hasOwn(methods, method)) throw new Refusal(404, "Not Found");
    const result = await methods[method](params, response);
    if (fault === "lose") response.destroy();
    else if (fault !== "stall") respond(response, 200, { ok: true, result });
  }

  const server = createServer(async (request, response) => {
    if (down) return void response.destroy();
    try {
      await call(request, response);
    } catch (error) {
      const {
        code,
        message: description,
        parameters,
      } = error instanceof Refusal ? error : badRequest(error.message);
      fake.refused.push({ method: request.url.split("/").at(-1), code, description });
      respond(response, code, { ok: false, error_code: code, description, parameters });
    }
    changed();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${server.address().port}`;

  /** Posts to `fake.webhookTarget`, the loopback address behind the public one, until it answers 2xx. */
  async function pump() {
    while (!closed) {
      const update = webhook && fake.webhookTarget && !down && waiting()[0];
      if (!update) await once(changes, "change");
      else if ((await fake.postWebhook(update).catch(() => 502)) >= 300) await sleep(100);
      else queue = queue.filter((entry) => entry.update !== update);
    }
  }

  function push(content) {
    const update = { update_id: ++lastId, ...content };
    if (!allowed?.length || allowed.includes(Object.keys(content)[0]))
      queue.push({ update, at: clock.now() });
    fake.updates.push(update);
    changed();
    return update;
  }

  function addUser(id, { name = `User ${id}`, started = true, member = true } = {}) {
    const from = { id, is_bot: false, first_name: name };
    const own = () => chats.get(String(id)) ?? addChat(id, "private", { members: new Set([id]) });
    if (started) own();
    if (member) chats.get(String(approvalsChat)).members.add(id);

    function write(
      text,
      { in: chatId = undefined, topic = undefined, replyTo = undefined, media = undefined } = {},
    ) {
      const chat = chatId === undefined || chatId === id ? own() : chats.get(String(chatId));
      const message = addMessage(chat, from, {
        text,
        entities: automaticEntities(text),
        topic,
        replyTo,
        media,
      });
      // Privacy mode: in a group, a bot that is no admin gets only commands and replies to itself.
      const heard = chat.botStatus !== "member" || text.startsWith("/") || replyTo?.from === BOT;
      if (heard) message.update = push({ message: wire(message) });
      return message;
    }

    function upload(bytes) {
      const file_id = `file${files.size + 1}`;
      files.set(file_id, Buffer.from(bytes));
      return { file_id, file_unique_id: file_id, file_size: bytes.length };
    }

    /** Any data on any message, as a modified client could send it. Resolves with the bot's toast. */
    function sendsTap(message, data) {
      const query = {
        id: `query${lastId + 1}`,
        from,
        chat_instance: "1",
        data,
        message: message && wire(message, true),
      };
      return new Promise((resolve) => {
        taps.set(query.id, { user: id, at: clock.now(), resolve });
        push({ callback_query: query });
      });
    }

    const user = {
      id,
      from,
      sendsTap,
      /** Directly, or `{ in: chatId, topic }`. */
      says: write,
      replies: (to, text) => write(text, { in: to.chat, topic: to.topic, replyTo: to }),
      sendsPhoto(bytes, caption = "", { album = undefined, ...where } = {}) {
        const sizes = [
          { ...upload("thumbnail"), width: 90, height: 60 },
          { ...upload(bytes), width: 1280, height: 960 },
        ];
        return write(caption, { ...where, media: { photo: sizes, media_group_id: album } });
      },
      sendsFile(file_name, bytes, caption = "", { type = "application/pdf", ...where } = {}) {
        return write(caption, {
          ...where,
          media: { document: { ...upload(bytes), file_name, mime_type: type } },
        });
      },
      /** Taps the button whose label is, or else contains, `label`. Resolves with the bot's toast. */
      taps(message, label) {
        const keys = message.keyboard.flat();
        const key = keys.find(({ text }) => text === label) ?? keys.find(({ text }) => text.includes(label));
        if (!key) throw new Error(`No button "${label}" among [${message.buttons}] on:\n${message.text}`);
        return sendsTap(message, key.callback_data);
      },
      edits: (message, text) =>
        push({ edited_message: wire(Object.assign(message, { text, entities: [] })) }),
      blocksBot: () => void Object.assign(own(), { blocked: true }),
      leaves: (chatId = approvalsChat) => void chats.get(String(chatId)).members.delete(id),
    };
    people.set(id, user);
    return user;
  }

  const taken = new WeakSet();
  async function next(chatId, wanted, what) {
    const look = () => {
      const found = fake.messages(chatId).find((message) => !taken.has(message) && wanted(message));
      if (found) taken.add(found);
      return found;
    };
    return until(look, `${what} in chat ${chatId}`);
  }
  const matches = (message, match) =>
    match instanceof RegExp ? match.test(message.text) : message.text.includes(match);
  const isCard = (message) => message.keyboard.length > 0;

  const fake = {
    url,
    approvalsChat,
    env: { TELEGRAM_API_KEY: TOKEN, TELEGRAM_API_ROOT: url, TELEGRAM_CHAT_ID: String(approvalsChat) },
    /** Everything that happened, oldest first. `refused` should stay empty in a story without faults. */
    sent: [],
    toasts: [],
    calls: [],
    refused: [],
    updates: [],
    commands: [],
    /** `(method, params) => fault | undefined`, asked at every call. See `fail` for the faults. */
    chaos: undefined,
    webhookTarget: undefined,
    until,

    /** The user with that id, who comes into being with `{ name, started, member }` the first time. */
    user: (id, options = {}) => people.get(id) ?? addUser(id, options),
    /** A new group. With `topics` it is a forum; with `botStatus: "member"`, privacy mode applies. */
    group: (id, { members = users, ...more } = {}) =>
      addChat(id, "supergroup", { members: new Set(members), ...more }),
    chat: (id) => chats.get(String(id)),
    /** The bot's messages in a chat. */
    messages: (chatId = approvalsChat) =>
      chats.get(String(chatId))?.messages.filter(({ from }) => from === BOT) ?? [],
    /** Each `next…` gives a message once: the oldest that fits. `match` is a part of the text, or a pattern. */
    nextCard: (chatId = approvalsChat, match = "") =>
      next(chatId, (message) => isCard(message) && matches(message, match), `a card with "${match}"`),
    nextMessage: (chatId = approvalsChat, match = "") =>
      next(
        chatId,
        (message) => !isCard(message) && !message.edits && !message.file && matches(message, match),
        `a message with "${match}"`,
      ),
    nextFile: (chatId = approvalsChat) => next(chatId, (message) => message.file, "a file"),
    /** Waits until the message shows `match`, and gives its text. */
    shows: (message, match) =>
      until(() => matches(message, match) && message.text, `"${match}" on:\n${message.text}\n`),

    /**
     * The next `times` calls of `method` ("*" for any, "download" for a file) meet a fault: an HTTP status;
     * "hang", "drop" or "gateway" (the call is not performed); "stall" or "lose" (it is, and the reply never comes).
     */
    fail(method, fault, { times = 1, ...more } = {}) {
      faults.push({ method, fault, times, ...more });
    },
    /** Cuts every connection, until the function that it returns is called. */
    outage() {
      down = true;
      server.closeAllConnections();
      return () => {
        down = false;
        changed();
      };
    },
    /** Delivers an update once more, as after a confirmation that was lost. By default, the latest. */
    redeliver(update = fake.updates.at(-1)) {
      queue.push({ update, at: clock.now() });
      changed();
    },
    /** Resolves when the bot has confirmed every update so far. */
    confirmed: () => until(() => waiting().length === 0, "every update to be confirmed"),
    migrate(from, to) {
      const old = chats.get(String(from));
      addChat(to, "supergroup", { members: old.members });
      old.movedTo = to;
      push({
        message: wire(addMessage(old, people.get(users[0]).from, { media: { migrate_to_chat_id: to } })),
      });
    },
    /** Where the service listens, as a function, since a restart changes the port. */
    deliverWebhooksTo(target) {
      fake.webhookTarget = target;
      changed();
    },
    async postWebhook(update, secret = webhook.secret) {
      const response = await fetch(fake.webhookTarget() + new URL(webhook.url).pathname, {
        method: "POST",
        headers: { "content-type": "application/json", "x-telegram-bot-api-secret-token": secret },
        body: typeof update === "string" ? update : JSON.stringify(update),
      });
      await response.arrayBuffer();
      setImmediate(changed);
      return response.status;
    },
    async close() {
      closed = true;
      poller = null;
      server.close();
      server.closeAllConnections();
      changed();
    },
  };

  addChat(approvalsChat, approvalsChat > 0 ? "private" : "supergroup");
  for (const id of users) addUser(id);
  pump();
  return fake;
}

function tooMany(seconds) {
  return new Refusal(429, `Too Many Requests: retry after ${seconds}`, { retry_after: seconds });
}

function respond(response, status, body) {
  response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
}
