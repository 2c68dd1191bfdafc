import type { Topics } from "../topics.js";
import type { Statement } from "./batch.js";

export type Notice = [topic: string, message: string];

export const CHANNEL = "countersign";
/** PostgreSQL takes 8,000 bytes in a notification. */
const PART_CHARS = 7_900;

/** A commit's notices, in numbered parts. The parts of one commit arrive together and in order. */
export function announce(from: string, notices: Notice[]): Statement[] {
  if (notices.length === 0) return [];
  const ascii = JSON.stringify(notices).replace(
    /[^ -~]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
  const count = Math.ceil(ascii.length / PART_CHARS);
  return Array.from({ length: count }, (_, index) => [
    `SELECT pg_notify('${CHANNEL}', ?)`,
    [`${from}:${count - index - 1}:${ascii.slice(index * PART_CHARS, (index + 1) * PART_CHARS)}`],
  ]);
}

/** Publishes other nodes' notices. A node's own are published as soon as it has committed them. */
export function receiver(self: string, topics: Topics): (payload: string) => void {
  let text = "";
  return (payload) => {
    const [, from, left, part] = /^([^:]*):(\d+):(.*)$/.exec(payload) ?? [];
    if (from === undefined || from === self) return;
    text += part;
    if (left !== "0") return;
    const whole = text;
    text = "";
    topics.guard(() => {
      for (const [topic, message] of JSON.parse(whole) as Notice[]) topics.publish(topic, message);
    });
  };
}
