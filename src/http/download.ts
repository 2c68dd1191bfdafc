import { pipeline } from "node:stream/promises";
import type { Response } from "express";

/** Streams a file of any length, no faster than the client reads it. */
export function download(
  res: Response,
  name: string,
  type: string,
  lines: AsyncIterable<string>,
): Promise<void> {
  res.attachment(name).setHeader("Content-Type", `${type}; charset=utf-8`);
  return pipeline(lines, res);
}
