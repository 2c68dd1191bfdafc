import { destination, type Logger, pino, stdSerializers } from "pino";

export type { Logger };

/** JSON lines on standard error. Each of `secrets` is cut out of every line, wherever it appears. */
export function createLogger(level: string, secrets: string[]): Logger {
  const mask = (line: string): string =>
    secrets.reduce((text, secret) => text.replaceAll(secret, "[secret]"), line);
  // Lines wait while the disk is full, up to a limit. Past it, an empty write tries the disk again.
  const stream = destination({ dest: 2, sync: true, maxLength: 2 ** 20 });
  stream.on("error", () => {}).on("drop", () => stream.write(""));
  return pino(
    { level, base: null, serializers: { err: stdSerializers.err }, hooks: { streamWrite: mask } },
    stream,
  );
}
