import type { Request } from "express";
import type { z } from "zod";
import { CountersignError, messageOf } from "../errors.js";
import { nestsDeeperThan } from "../json.js";
import { inMegabytes, LIMITS } from "../limits.js";
import { decodeText } from "../text/decode.js";
import { quoted, suggest } from "../text/near.js";

const MOST_ISSUES = 10;

/**
 * Refuses as soon as the size is known to be too large. Express's own parsers first read such a
 * body to its end, and cannot count the bytes that all requests hold together.
 */
export function readBody(req: Request, limit: number, onBytes: (count: number) => void): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    function checkSize(size: number): void {
      if (size <= limit) return;
      const message = `The request body is over the limit of ${inMegabytes(limit)}.`;
      throw new CountersignError("too_large", "body_too_large", message);
    }
    if ((req.get("content-encoding") ?? "identity") !== "identity") {
      throw new CountersignError("bad_request", "bad_request", "Send the body without a Content-Encoding.");
    }
    checkSize(Number(req.get("content-length") ?? 0));
    const cutShort = (): void =>
      reject(new CountersignError("bad_request", "bad_request", "The request body was cut short."));
    if (req.destroyed) return cutShort();
    const chunks: Buffer[] = [];
    let size = 0;
    function take(chunk: Buffer): void {
      try {
        size += chunk.length;
        checkSize(size);
        onBytes(chunk.length);
        chunks.push(chunk);
      } catch (error) {
        chunks.length = 0;
        // The rest flows away unread. Closing now would lose the client its answer.
        req.off("data", take);
        reject(error);
      }
    }
    req.on("data", take).once("error", cutShort);
    req.once("end", () => resolve(Buffer.concat(chunks)));
  });
}

function holdsInfinity(value: unknown): boolean {
  if (typeof value === "number") return !Number.isFinite(value);
  return typeof value === "object" && value !== null && Object.values(value).some(holdsInfinity);
}

/** Whatever the Content-Type says, since `curl -d` sends the wrong one. */
export function parseJson(bytes: Buffer): unknown {
  if (bytes.length === 0) return {};
  let value: unknown;
  try {
    value = JSON.parse(decodeText(bytes, "It"));
  } catch (error) {
    const message = `The request body is not valid JSON. ${messageOf(error).slice(0, 200)}`;
    throw new CountersignError("bad_request", "invalid_json", message);
  }
  if (nestsDeeperThan(value, LIMITS.bodyNesting)) {
    const message = `The request body is nested deeper than the limit of ${LIMITS.bodyNesting} levels.`;
    throw new CountersignError("too_large", "nested_too_deep", message);
  }
  // It would be stored as null.
  if (holdsInfinity(value)) {
    throw new CountersignError(
      "bad_request",
      "invalid_json",
      "The request body holds a number that is too large.",
    );
  }
  return value;
}

const wording: z.core.$ZodErrorMap = (issue) => {
  if (issue.input === undefined) return "is required";
  switch (issue.code) {
    case "invalid_type": {
      const type = { record: "object", int: "integer" }[issue.expected as string] ?? issue.expected;
      return `must be ${/^[aeiou]/.test(type) ? "an" : "a"} ${type}`;
    }
    case "invalid_value":
      return `must be one of: ${issue.values.join(", ")}`;
    case "too_big":
      return `is over the limit of ${issue.maximum}${issue.origin === "string" ? " characters" : ""}`;
    case "too_small":
      return issue.origin === "number" ? `must be at least ${issue.minimum}` : "must not be empty";
    case "unrecognized_keys": {
      const [key = ""] = issue.keys;
      const known = Object.keys((issue.inst as z.ZodObject | undefined)?.shape ?? {});
      return `has the unknown key ${quoted(key)}. ${suggest(key, known)}`.trim();
    }
    default:
      return undefined;
  }
};

/** Throws `invalid_request` (422), naming each field. */
export function validate<T>(schema: z.ZodType<T>, value: unknown, what: "body" | "query" | "call"): T {
  const result = schema.safeParse(value, { error: wording });
  if (result.success) return result.data;
  const problems = result.error.issues
    .slice(0, MOST_ISSUES)
    .map(({ path, message }): [string, string] => [path.join(".").slice(0, 200), message]);
  const sentences = problems.map(([field, message]) =>
    `${field || `The ${what}`} ${message}`.replace(/(?<![.?…])$/, "."),
  );
  const fields = Object.fromEntries(problems.filter(([field]) => field));
  throw new CountersignError("invalid", "invalid_request", sentences.join(" "), fields);
}
