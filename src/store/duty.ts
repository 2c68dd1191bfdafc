import type { Logger } from "../log.js";

export type Duty = (signal: AbortSignal) => Promise<void>;

export function startDuty(name: string, duty: Duty, log: Logger): { stop(): Promise<void> } {
  const abort = new AbortController();
  const done = duty(abort.signal).catch((err) => {
    if (!abort.signal.aborted) log.error({ err, duty: name }, "A standing duty failed");
  });
  return {
    stop() {
      abort.abort();
      return done;
    },
  };
}
