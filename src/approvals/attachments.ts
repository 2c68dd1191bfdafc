import { CountersignError } from "../errors.js";
import { newId } from "../ids.js";
import { LIMITS } from "../limits.js";
import type { Attachment, StoredFile, Tx } from "../store/types.js";
import { oneLine } from "../text/visible.js";

const LONGEST_NAME = 120;

export async function storeAttachment(tx: Tx, file: Omit<StoredFile, "id" | "size">): Promise<Attachment> {
  const size = file.bytes.length;
  // The end is kept, because the extension tells an approver what they are opening.
  const name =
    oneLine(file.name.split(/[\\/]/).at(-1) ?? "")
      .trim()
      .slice(-LONGEST_NAME)
      .toWellFormed() || "file";
  if (size > LIMITS.attachmentBytes) {
    throw new CountersignError(
      "too_large",
      "file_too_large",
      `${name} is over the limit of 10 MB. Send a smaller copy.`,
    );
  }
  if (size === 0)
    throw new CountersignError("invalid", "empty_file", `${name} is empty. Send the file again.`);
  const type = /^[\w.+-]+\/[\w.+-]+/.exec(file.type)?.[0].toLowerCase() ?? "application/octet-stream";
  const attachment = { id: newId("f"), name, type, size };
  await tx.files.add({ ...attachment, owner: file.owner, bytes: file.bytes });
  return attachment;
}
