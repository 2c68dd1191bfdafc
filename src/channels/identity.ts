import { CountersignError } from "../errors.js";
import { guestId } from "../people/directory.js";
import type { Actor } from "../people/types.js";
import type { ChannelDeps, Platform, Sender } from "./types.js";

export interface Door extends ChannelDeps {
  platform: Platform;
}

const SETTING = { telegram: "TELEGRAM_CHAT_ID", slack: "SLACK_CHANNEL_ID" } as const;

/** The account as itself, before anything is known about it. */
export function guest({ platform }: Door, from: Sender): Actor {
  return { id: guestId(platform.name, from.account), name: from.name, channel: platform.name };
}

/** The person behind an account. Throws `unknown_person`, saying how to become known. */
export async function identify(door: Door, from: Sender): Promise<Actor> {
  const { people, platform } = door;
  const directory = people.directory();
  if (directory) {
    const person = directory.byAccount(platform.name, from.account);
    if (person) return { id: person.id, name: person.name, channel: platform.name };
    throw unknown(
      `This account (${from.account}) is not in the directory. Ask an admin to add it, ` +
        `or send me ${platform.commandPrefix}link with your one-time code.`,
    );
  }
  if (!(await platform.approvalsChat())) {
    const id = from.place ? `To use this one, set ${SETTING[platform.name]}=${from.place.chat}` : undefined;
    throw unknown(`No approvals chat is set yet. ${id ?? `Set ${SETTING[platform.name]}`} and restart.`);
  }
  if (await platform.isMember(from.account, from.place)) return guest(door, from);
  throw unknown("Only members of the approvals chat can ask or decide here. Ask an admin to add you to it.");
}

/** As `identify`, for an attempt on a ticket: a stranger's attempt goes in the audit log. */
export async function identifyFor(door: Door, from: Sender, ticketId: string): Promise<Actor> {
  try {
    return await identify(door, from);
  } catch (error) {
    if (isRefusal(error)) await door.approvals.refused(ticketId, guest(door, from), error.code);
    throw error;
  }
}

/** An error to show to the person. Any other is a fault, and the update is tried again. */
export function isRefusal(error: unknown): error is CountersignError {
  return error instanceof CountersignError && error.kind !== "unavailable";
}

function unknown(message: string): CountersignError {
  return new CountersignError("forbidden", "unknown_person", message);
}
