import type { Core } from "../core.js";
import type { Action, InlineContext } from "../engine/action.js";
import type { Place } from "../engine/types.js";
import { textOf } from "../flow/expression.js";
import { newId } from "../ids.js";
import type { Json } from "../json.js";
import { LIMITS } from "../limits.js";
import type { Person } from "../people/types.js";
import { quoted } from "../text/near.js";
import { ANY, NAME, params, refusal } from "./params.js";

const ANNOUNCE_JOB = "announce";
const DEDUPE_MS = 7 * 86_400_000;
const MESSAGE = { type: ["string", "number", "boolean"], minLength: 1, maxLength: LIMITS.messageChars };

type Notice = { message: Json; to: string; data?: Json };
type Announcement = { id: string; text: string };

/** Undefined stands for the approvals chat, which is what every name means without a directory. */
function audience(core: Core, to: string, { requester }: InlineContext): readonly Person[] | undefined {
  const directory = core.people.directory();
  if (to === "approvals" || (!directory && to !== "requester")) return undefined;
  if (to.startsWith("group:")) return directory?.group(to.slice("group:".length));
  const id = to === "requester" ? requester.id : to === "manager" ? requester.manager : to;
  const person = id === undefined ? undefined : directory?.get(id);
  if (person || id !== to) return person ? [person] : [];
  throw refusal(
    "unknown_person",
    `Cannot notify ${quoted(to)}. Use requester, manager, approvals, group:<name> or an id in the directory.`,
  );
}

async function notify(core: Core, { message, to, data = null }: Notice, context: InlineContext) {
  const { tx, origin, emit } = context;
  const text = textOf(message);
  const people = audience(core, to, context);
  const channels = core.outbox.channels();
  const direct = (person: Person): Place[] =>
    channels.flatMap(({ name }) => (person[name] ? [{ channel: name, chat: person[name] }] : []));
  const places = to === "requester" && origin.place ? [origin.place] : (people ?? []).flatMap(direct);

  for (const place of places) await core.outbox.say(tx, place, text);
  // A channel may have to look its approvals chat up, which cannot be done inside this transaction.
  const announced = !people && channels.length > 0;
  if (announced)
    await tx.jobs.add({ kind: ANNOUNCE_JOB, lane: ANNOUNCE_JOB, payload: { id: newId("notice"), text } });
  emit("notify", { to, message: text, data });
  // The requester can always read it with the request.
  return { notified: to === "requester" || announced || places.length > 0 };
}

export function notifyActions(core: Core): Action[] {
  core.store.handle<Announcement>(ANNOUNCE_JOB, async ({ id, text }) => {
    const chats = await Promise.all(core.outbox.channels().map((channel) => channel.approvalsChat()));
    await core.store.transaction(async (tx) => {
      if (!(await tx.expiring.claim(id, DEDUPE_MS))) return;
      for (const chat of chats) if (chat) await core.outbox.say(tx, chat, text);
    });
  });

  const notifying = (name: string): Action => ({
    name,
    description: "Send a message to the requester, a person, a group or the approvals chat.",
    effect: "store",
    input: params({ message: MESSAGE }, { to: { ...NAME, default: "requester" }, data: ANY }),
    run: (notice: Notice, context: InlineContext) => notify(core, notice, context),
  });
  return [
    notifying("notify"),
    notifying("workflow.notify"),
    {
      name: "progress",
      description: "Report how far the run has come.",
      effect: "pure",
      input: params(
        { message: MESSAGE },
        { percent: { type: "number", minimum: 0, maximum: 100 }, data: ANY },
      ),
      run(input: { message: Json }, { emit }: InlineContext) {
        emit("progress", { ...input, message: textOf(input.message) });
        return { reported: true };
      },
    },
  ];
}
