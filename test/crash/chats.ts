// Telegram and Slack in one shape: `{ env, posted, read, heard, say, tap, close }`. What a person sends is
// a function that gives a reply, and is called again until that is an acknowledgement.
import { fakeSlack } from "../fakes/slack.js";
import { fakeTelegram } from "../fakes/telegram.js";
import { PEOPLE } from "./company.js";

const accountOf = (channel, id) => PEOPLE.find((person) => person.id === id)[channel];
const personOf = (channel, account) => PEOPLE.find((person) => person[channel] === account).id;

/** `fault(...choices)` is asked at each call by the service, and now and then gives one of them. */
export async function openTelegram(fault, random) {
  // Its clock stands still, so that no tap grows too old while the harness is paused.
  const fake = await fakeTelegram({
    users: PEOPLE.map((person) => person.telegram),
    clock: { now: () => 0 },
  });
  fake.chaos = (method, { offset = 0 }) => {
    telegram.confirmedUpTo = Math.max(telegram.confirmedUpTo, offset - 1);
    fake.calls.length = 0;
    if (method === "getUpdates" && fake.updates.length > 0 && fault("again"))
      fake.redeliver(random.pick(fake.updates.slice(-20)));
    return fault(429, 502, "drop", "lose", "hang", "stall");
  };
  /** Telegram takes it at once, and keeps it until the service confirms it. */
  const queued = (send) => async () => {
    send();
    return { status: 200, body: {} };
  };
  const telegram = {
    fake,
    /** The last update that the service has told Telegram to forget. */
    confirmedUpTo: 0,
    env: { ...fake.env, TELEGRAM_CHAT_ID: "" },
    posted: fake.sent,
    read: ({ chat, text, keyboard }) => ({
      person: personOf("telegram", chat),
      text,
      buttons: keyboard.flat().map((key) => key.callback_data),
    }),
    heard: (person) => fake.messages(accountOf("telegram", person)),
    say: (person, text) => queued(() => fake.user(accountOf("telegram", person)).says(text)),
    tap: (message, data) => queued(() => fake.user(message.chat).sendsTap(message, data)),
    close: () => fake.close(),
  };
  return telegram;
}

export async function openSlack(fault, serviceUrl) {
  const fake = await fakeSlack({ transport: "http" });
  const users = new Map(PEOPLE.map(({ id, slack }) => [id, fake.user(slack)]));
  const personIn = ({ channel }) => personOf("slack", fake.space.channels.get(channel).im);
  fake.deliverTo(serviceUrl);
  fake.chaos = () => {
    fake.calls.length = 0;
    return { 429: { retryAfter: 1 }, 500: { error: "internal_error" } }[fault(429, 500)];
  };
  /** Slack resends an event that was not acknowledged. For a tap it shows an error, and the person taps again. */
  const delivered = (envelope) => async () => {
    if (fault("again")) await fake.post(envelope).then((response) => response.text());
    const response = await fake.post(envelope);
    return { status: response.status, body: { detail: await response.text() } };
  };
  return {
    env: fake.env,
    posted: fake.messages,
    read: (message) => ({
      person: personIn(message),
      text: message.text,
      buttons: message.buttons.map((button) => button.value),
    }),
    heard: (person) => users.get(person).sees(),
    say: (person, text) => delivered(users.get(person).message(text)),
    tap: (message, value) => delivered(users.get(personIn(message)).press(message, "", { value })),
    close: () => fake.close(),
  };
}
