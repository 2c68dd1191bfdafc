import { createHmac, timingSafeEqual } from "node:crypto";

// Webhooks in both directions are signed as the Standard Webhooks specification says, so the
// other side can use one of its libraries.

export interface Message {
  id: string;
  /** Seconds since the epoch, as the header has them. */
  timestamp: string;
  body: Buffer;
}

export function sign(secret: string, { id, timestamp, body }: Message): string {
  const key = secret.startsWith("whsec_") ? Buffer.from(secret.slice("whsec_".length), "base64") : secret;
  return `v1,${createHmac("sha256", key).update(`${id}.${timestamp}.`).update(body).digest("base64")}`;
}

/** The header may hold several signatures, so that a sender can change keys without a gap. */
export function isSigned(secret: string, message: Message, header: string): boolean {
  const expected = Buffer.from(sign(secret, message));
  return header
    .split(" ")
    .map((signature) => Buffer.from(signature))
    .some((given) => given.length === expected.length && timingSafeEqual(given, expected));
}
