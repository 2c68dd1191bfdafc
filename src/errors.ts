const STATUS = {
  bad_request: 400,
  unauthenticated: 401,
  forbidden: 403,
  not_found: 404,
  conflict: 409,
  too_large: 413,
  invalid: 422,
  rate_limited: 429,
  unavailable: 503,
} as const;

export type ErrorKind = keyof typeof STATUS;

/** A refusal that is safe to show: the message names the cause and the fix, the code is stable. */
export class CountersignError extends Error {
  override name = "CountersignError";
  /** The HTTP status that fits. */
  readonly status: number;

  constructor(
    readonly kind: ErrorKind,
    readonly code: string,
    message: string,
    /** What is wrong with each named field, for forms. */
    readonly fields?: Record<string, string>,
  ) {
    super(message);
    this.status = STATUS[kind];
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function assertNever(value: never): never {
  throw new Error(`Unexpected value: ${JSON.stringify(value)}`);
}
