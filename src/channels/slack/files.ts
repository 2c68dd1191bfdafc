import { Undeliverable } from "../../approvals/types.js";
import { CountersignError } from "../../errors.js";
import { fileTooLarge, readFileBody } from "../download.js";
import type { IncomingFile } from "../types.js";
import { isSlackUrl, type SlackApi, type SlackConfig, TIMEOUT_MS } from "./api.js";
import { errorCode } from "./errors.js";
import type { SharedFile } from "./payloads.js";

const REDIRECTS = 3;
/** Where Slack keeps files. Its other addresses, such as the Web API's, would give out whatever the bot may read. */
const STORED = /^\/files(-pri)?\/(?!.*%(2f|5c))/i;

/** In a shared channel an event gives only the file's id, and Slack has to be asked for the rest. */
export async function describeFile(api: SlackApi, shared: SharedFile): Promise<IncomingFile> {
  const file = shared.name ? shared : { ...shared, ...(await lookUp(api, shared.id)) };
  return {
    ref: file.url_private_download ?? file.url_private ?? "",
    name: file.name ?? "A file",
    type: file.mimetype || "application/octet-stream",
    size: file.size ?? undefined,
  };
}

async function lookUp(api: SlackApi, file: string): Promise<Partial<SharedFile> | undefined> {
  try {
    return (await api.call(({ files }) => files.info({ file }))).file;
  } catch (error) {
    if (error instanceof Undeliverable || errorCode(error) === "missing_scope") return undefined;
    throw error;
  }
}

/** The address comes with the message, and that of a linked file can be anywhere: each hop is checked. */
export async function download(config: SlackConfig, file: IncomingFile): Promise<Buffer> {
  const refusal = (why: string): CountersignError =>
    new CountersignError("invalid", "invalid_attachment", `${file.name} ${why}`);
  const signal = AbortSignal.timeout(2 * TIMEOUT_MS);
  const headers = { authorization: `Bearer ${config.botToken}` };
  let url = file.ref;
  for (let hop = 0; hop <= REDIRECTS; hop++) {
    if (!isSlackUrl(url, config.apiUrl) || !STORED.test(new URL(url).pathname)) {
      throw refusal("is not stored in Slack. Send the request again, and upload the file itself.");
    }
    const response = await fetch(url, { headers, redirect: "manual", signal });
    // Without the right to read a file, Slack answers 200 with its sign-in page.
    const signIn = response.headers.get("content-type")?.startsWith("text/html") && !/html/.test(file.type);
    if (response.ok && !signIn) {
      const bytes = await readFileBody(response);
      if (bytes) return bytes;
      throw fileTooLarge(file.name);
    }
    await response.body?.cancel();
    if (response.status >= 500 || response.status === 429) {
      throw new Error(`Slack answered ${response.status} for a file.`);
    }
    const location = response.headers.get("location");
    const next = location && URL.canParse(location, url) ? new URL(location, url) : undefined;
    // Without the right to read a file, Slack may also redirect to its sign-in page.
    if (!next || !STORED.test(next.pathname)) break;
    url = next.href;
  }
  throw refusal("could not be read. Send it again; if that fails, an admin should run countersign doctor.");
}
