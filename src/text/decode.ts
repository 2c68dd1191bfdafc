import { open } from "node:fs/promises";
import { CountersignError, messageOf } from "../errors.js";
import { inMegabytes, MB } from "../limits.js";

const DEFAULT_MAX_BYTES = 20 * MB;

/** By their first bytes, read as Latin-1. */
const NOT_TEXT: [start: string, what: string][] = [
  ["PK\x03\x04", "a workbook or other zip file (such as .xlsx, .ods or .docx)"],
  ["\xd0\xcf\x11\xe0", "an Office file (such as .xls or .doc)"],
  ["%PDF-", "a PDF"],
  ["{\\rtf", "rich text (RTF)"],
  ["\x1f\x8b", "a gzip archive"],
  ["\xff\xfe\0\0", "UTF-32"],
  ["\0\0\xfe\xff", "UTF-32"],
];

// Bytes 0x80 to 0x9f. Some Node releases decode "windows-1252" as Latin-1, which has controls there.
const WINDOWS_1252 = "€\ufffd‚ƒ„…†‡ˆ‰Š‹Œ\ufffdŽ\ufffd\ufffd‘’“”•–—˜™š›œ\ufffdžŸ";
/** What Western text never holds, but Cyrillic, Asian, Mac and DOS code pages turn into. */
const OTHER_CODE_PAGE = /\ufffd|[^\p{ASCII}\s]{4}|[a-z][ŽŸŠŒ‚ƒˆ¹³][a-z,;]|[Â-ß][\xa1-\xbf]/u;

function refuse(fileName: string, problem: string): never {
  throw new CountersignError("invalid", "unreadable_file", `${fileName} ${problem}`);
}

function refuseEncoding(fileName: string, problem: string): never {
  const choice = /\.[ct]sv$/i.test(fileName) ? ' (in a spreadsheet: "CSV UTF-8")' : "";
  refuse(fileName, `${problem}. Save it as UTF-8 text${choice}.`);
}

function checkSize(size: number, fileName: string, maxBytes: number): void {
  if (size <= maxBytes) return;
  const limit = inMegabytes(maxBytes);
  throw new CountersignError("too_large", "file_too_large", `${fileName} is over the limit of ${limit}.`);
}

/** Without a mark, UTF-16 shows in the zero half of each ASCII character. */
function utf16Order(bytes: Buffer): "utf-16le" | "utf-16be" | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  const pairs = Math.min(bytes.length, 4096) >> 1;
  let [even, odd] = [0, 0];
  for (let pair = 0; pair < pairs; pair++) {
    if (bytes[pair * 2] === 0) even++;
    if (bytes[pair * 2 + 1] === 0) odd++;
  }
  if (Math.abs(even - odd) <= pairs / 5) return undefined;
  return odd > even ? "utf-16le" : "utf-16be";
}

function strictly(encoding: string, bytes: Buffer): string | undefined {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

function fromWindows1252(bytes: Buffer, fileName: string): string {
  const text = bytes
    .toString("latin1")
    .replace(/[\x80-\x9f]/g, (char) => WINDOWS_1252.charAt(char.charCodeAt(0) - 0x80));
  const doubt = text.search(OTHER_CODE_PAGE);
  if (doubt < 0) return text;
  const line = text.slice(0, doubt).split(/\r\n?|\n/).length;
  return refuseEncoding(fileName, `is neither UTF-8 nor Windows-1252 text (see line ${line})`);
}

function characters(bytes: Buffer, fileName: string): string {
  const start = bytes.toString("latin1", 0, 8);
  const known = NOT_TEXT.find(([magic]) => start.startsWith(magic));
  if (known) refuseEncoding(fileName, `is ${known[1]}, which cannot be read as plain text`);
  const order = utf16Order(bytes);
  if (order) return strictly(order, bytes) ?? refuseEncoding(fileName, "is damaged UTF-16 text");
  if (bytes.includes(0)) refuseEncoding(fileName, "holds binary data, not text");
  const utf8 = strictly("utf-8", bytes);
  if (utf8 !== undefined) return utf8;
  if (start.startsWith("\xef\xbb\xbf")) refuseEncoding(fileName, "is damaged UTF-8 text");
  return fromWindows1252(bytes, fileName);
}

/** Text as people's programs save it, with no byte-order mark and with `\n` for every line ending. */
export function decodeText(bytes: Uint8Array, fileName: string, maxBytes = DEFAULT_MAX_BYTES): string {
  checkSize(bytes.length, fileName, maxBytes);
  const text = characters(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length), fileName);
  // DOS tools end a file with Ctrl-Z.
  return (text.endsWith("\x1a") ? text.slice(0, -1) : text).replace(/^\ufeff+/, "").replace(/\r\n?/g, "\n");
}

/** Throws `file_not_found`, `file_too_large` (before reading it) or `unreadable_file`. */
export async function readTextFile(path: string, maxBytes = DEFAULT_MAX_BYTES): Promise<string> {
  const file = await open(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ENOENT") refuse(path, `cannot be opened: ${messageOf(error)}`);
    throw new CountersignError("not_found", "file_not_found", `${path} does not exist.`);
  });
  try {
    const stats = await file.stat();
    if (stats.isDirectory()) refuse(path, "is a folder, not a file.");
    checkSize(stats.size, path, maxBytes);
    return decodeText(await file.readFile(), path, maxBytes);
  } finally {
    await file.close();
  }
}
