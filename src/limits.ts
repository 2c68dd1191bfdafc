export const MB = 1024 * 1024;

/** Every stated limit. docs/limits.md lists them for users. */
export const LIMITS = {
  bodyBytes: MB,
  bodyNesting: 64,
  messageChars: 16_000,
  reasonChars: 2_000,
  attachmentBytes: 10 * MB,
  attachmentsPerRequest: 10,
  flowFileBytes: MB,
  flowSteps: 5_000,
  flowNesting: 32,
  loopItems: 100_000,
  loopConcurrency: 1_000,
  childDepth: 32,
  stepOutputBytes: 5 * MB,
  valueNesting: 256,
  runSteps: 1_000_000,
  runBytes: 100 * MB,
  modelCallsPerTurn: 25,
  requestsPerMinute: 120,
} as const;

/** A size as a refusal names it: "5 MB". */
export const inMegabytes = (bytes: number): string => `${Number((bytes / MB).toPrecision(3))} MB`;
