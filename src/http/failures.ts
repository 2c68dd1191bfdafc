import type { ErrorRequestHandler } from "express";
import { CountersignError } from "../errors.js";
import { ProblemsError } from "../flow/problems.js";
import type { Logger } from "../log.js";

const RETRY_AFTER_S: Record<number, string> = { 429: "60", 503: "5" };

interface Failure {
  status: number;
  detail: string;
  code: string;
  fields?: Record<string, string>;
  problems?: unknown[];
}

export function describeFailure(error: unknown): Failure {
  if (error instanceof CountersignError) {
    const { status, message: detail, code, fields } = error;
    return {
      status,
      detail,
      code,
      fields,
      problems: error instanceof ProblemsError ? error.problems : undefined,
    };
  }
  // Express and its parsers mark the client's mistakes, such as a broken %-escape, with a status.
  const status = error instanceof Error && "status" in error ? Number(error.status) : 500;
  if (status >= 400 && status < 500 && (error instanceof URIError || "expose" in (error as Error))) {
    return {
      status,
      detail: (error as Error).message,
      code: status === 413 ? "body_too_large" : "bad_request",
    };
  }
  return {
    status: 500,
    detail: "Countersign failed on this request. Its log has the cause.",
    code: "internal_error",
  };
}

/** Every failure leaves as `{detail, code}`: never a stack, never HTML. */
export function sendFailures(log: Logger): ErrorRequestHandler {
  return (err, req, res, _next) => {
    const { status, ...body } = describeFailure(err);
    if (status === 500 && !res.destroyed)
      log.error({ err, method: req.method, path: req.path }, "A request failed");
    // Too late for a status. A cut connection at least keeps half an export from looking whole.
    if (res.headersSent) return void res.destroy();
    res.removeHeader("Content-Disposition");
    if (status === 401) res.setHeader("WWW-Authenticate", "Bearer");
    if (RETRY_AFTER_S[status]) res.setHeader("Retry-After", RETRY_AFTER_S[status]);
    res
      .status(status)
      .type("json")
      .json(res.locals.adkErrors ? { ...body, error: body.detail } : body);
  };
}
