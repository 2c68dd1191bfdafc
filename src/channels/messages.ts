import { storeAttachment } from "../approvals/attachments.js";
import type { AskedAt } from "../approvals/types.js";
import { CountersignError } from "../errors.js";
import { LIMITS } from "../limits.js";
import { checkRate, countRequest } from "../people/rate-limit.js";
import type { Actor } from "../people/types.js";
import type { Tx } from "../store/types.js";
import { fileTooLarge } from "./download.js";
import { type Door, identify, isRefusal } from "./identity.js";
import { firstTime } from "./inbox.js";
import type { IncomingFile, IncomingMessage } from "./types.js";

/** How long a file that came with no words waits for its request. */
const HOLD_FILES_MS = 3_600_000;

/** Hands a message and its files to the agent, or tells the sender why not. Safe to call twice. */
export async function handleMessage(door: Door, message: IncomingMessage): Promise<void> {
  try {
    await post(door, message, await identify(door, message.from));
  } catch (error) {
    if (!isRefusal(error)) throw error;
    await answer(door, message, error.message);
  }
}

/** Queues the one reply to a message, however often the message is handled. */
export function answer(door: Door, message: IncomingMessage, text: string): Promise<void> {
  return once(door, message, (tx) => door.outbox.say(tx, message.from.place, text, message.replyTo));
}

function once(door: Door, { key }: IncomingMessage, work: (tx: Tx) => Promise<void>): Promise<void> {
  return door.store.transaction(async (tx) => {
    if (await firstTime(tx, `handled.${door.platform.name}:${key}`)) await work(tx);
  });
}

async function post(door: Door, message: IncomingMessage, actor: Actor): Promise<void> {
  const { place } = message.from;
  const text = message.text.trim();
  const incoming = message.files ?? [];
  if (!text && incoming.length === 0) {
    const help = `${door.platform.commandPrefix}help`;
    return answer(
      door,
      message,
      `I can read text, photos and files. Tell me what you need, or send ${help}.`,
    );
  }
  if (text.length > LIMITS.messageChars) {
    throw tooLarge(`A message can have ${LIMITS.messageChars} characters at most. Send a shorter one.`);
  }
  if (incoming.length > LIMITS.attachmentsPerRequest) throw tooManyFiles();
  await checkRate(door.store.read, actor.id, door.clock.now());
  const files = await Promise.all(incoming.map((file) => download(door, file)));

  const session = message.session ?? [place.channel, place.chat, place.thread].filter(Boolean).join(":");
  const heldKey = `held-files:${actor.id}:${session}`;
  await once(door, message, async (tx) => {
    await countRequest(tx, actor.id, door.clock.now());
    await tx.lock(heldKey);
    const attachments: string[] = JSON.parse((await tx.expiring.get(heldKey)) ?? "[]");
    if (attachments.length + files.length > LIMITS.attachmentsPerRequest) throw tooManyFiles();
    for (const file of files) attachments.push((await storeAttachment(tx, { ...file, owner: actor.id })).id);
    if (text) {
      await tx.expiring.remove(heldKey);
      const asked: AskedAt = { ...place, replyTo: message.quote };
      return door.chat.post(tx, { session, actor, text, attachments, place: asked });
    }
    await tx.expiring.set(heldKey, JSON.stringify(attachments), HOLD_FILES_MS);
    const held = attachments.length === 1 ? "the file" : `${attachments.length} files`;
    await door.outbox.say(tx, place, `I have ${held}. What is the request?`, message.replyTo);
  });
}

async function download(
  door: Door,
  file: IncomingFile,
): Promise<{ name: string; type: string; bytes: Buffer }> {
  if ((file.size ?? 0) > LIMITS.attachmentBytes) throw fileTooLarge(file.name);
  return { name: file.name, type: file.type, bytes: await door.platform.download(file) };
}

function tooManyFiles(): CountersignError {
  return tooLarge(`A request can have ${LIMITS.attachmentsPerRequest} files at most.`);
}

function tooLarge(message: string): CountersignError {
  return new CountersignError("too_large", "too_large", message);
}
