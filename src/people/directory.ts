import type { ChatChannel, Directory, Person } from "./types.js";

export const CHAT_CHANNELS = ["telegram", "slack"] as const satisfies ChatChannel[];

/** Each chat as people write it. */
export const PLATFORM: Record<ChatChannel, string> = { telegram: "Telegram", slack: "Slack" };

/** The id that somebody goes by where there is no directory. */
export const guestId = (channel: ChatChannel, account: string): string => `${channel}:${account}`;

/** The account in a `guestId`. Undefined for any other id. */
export function accountIn(id: string): { channel: ChatChannel; account: string } | undefined {
  const channel = CHAT_CHANNELS.find((name) => id.startsWith(`${name}:`));
  return channel && { channel, account: id.slice(channel.length + 1) };
}

/** The person's id, and those under which their accounts made requests before there was a directory. */
export function idsOf(directory: Directory | undefined, id: string): string[] {
  const person = directory?.get(id);
  const earlier = CHAT_CHANNELS.flatMap((channel) =>
    person?.[channel] ? guestId(channel, person[channel]) : [],
  );
  return [id, ...earlier.filter((guest) => !directory?.get(guest))];
}

/** The accounts that one person has linked. */
export type Links = Partial<Record<ChatChannel, string>>;

/** The file has the last word: a link counts only where it gives the person no account, and the account to nobody. */
export function buildDirectory(listed: readonly Person[], links: ReadonlyMap<string, Links>): Directory {
  const people = listed.map((person) => ({ ...person }));
  const accounts = new Map<string, Person>();
  for (const channel of CHAT_CHANNELS) {
    for (const person of people) if (person[channel]) accounts.set(`${channel}:${person[channel]}`, person);
    for (const person of people) {
      const account = links.get(person.id)?.[channel];
      if (!account || person[channel] || accounts.has(`${channel}:${account}`)) continue;
      person[channel] = account;
      accounts.set(`${channel}:${account}`, person);
    }
  }
  const groups = new Map<string, Person[]>();
  for (const person of people) {
    for (const group of new Set(person.groups.map((name) => name.toLowerCase()))) {
      groups.get(group)?.push(person) ?? groups.set(group, [person]);
    }
  }
  const ids = new Map(people.map((person) => [person.id, person]));
  const emails = new Map(people.map((person) => [person.email, person]));
  return {
    people,
    get: (id) => ids.get(id),
    group: (name) => groups.get(name.trim().toLowerCase()) ?? [],
    byAccount: (channel, account) => accounts.get(`${channel}:${account}`),
    byEmail: (email) => emails.get(email.trim().toLowerCase()),
  };
}
