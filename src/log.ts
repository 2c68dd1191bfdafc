import { destination, type Logger, pino, stdSerializers } from "pino";
import { MB } from "./limits.js";

export type { Logger };

/** JSON lines on standard error. Each of `secrets` is cut out of every line, wherever it appears. */
export function createLogger(level: string, secrets: string[]): Logger {
  // A line is JSON, where a quote or a backslash in a secret is escaped.
  const written = secrets.map((secret) => JSON.stringify(secret).slice(1, -1));
  const mask = (line: string): string =>
    written.reduce((text, secret) => text.replaceAll(secret, "[secret]"), line);
  // Lines wait while the disk is full, up to a limit. Past it, an empty write tries the disk again.
  const stream = destination({ dest: 2, sync: true, maxLength: MB });
  stream.on("error", () => {}).on("drop", () => stream.write(""));
  return pino(
    { level, base: null, serializers: { err: stdSerializers.err }, hooks: { streamWrite: mask } },
    stream,
  );
}
