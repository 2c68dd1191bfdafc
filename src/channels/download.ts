import { CountersignError } from "../errors.js";
import { inMegabytes, LIMITS } from "../limits.js";

export function fileTooLarge(name: string): CountersignError {
  const most = inMegabytes(LIMITS.attachmentBytes);
  const message = `${name} is over the limit of ${most}. Send the request again with a smaller file.`;
  return new CountersignError("too_large", "too_large", message);
}

/** Undefined as soon as it passes the limit on a file: a platform need not say a file's size beforehand. */
export async function readFileBody(response: Response): Promise<Buffer | undefined> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > LIMITS.attachmentBytes) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
