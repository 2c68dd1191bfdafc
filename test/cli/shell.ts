import { EventEmitter } from "node:events";
import { PassThrough } from "node:stream";
import { expect, onTestFinished } from "vitest";
import { runProgram } from "../../src/cli/program.js";
import { scratch } from "../support/app.js";

/** One command line in this process. With `tty`, its streams pass for a terminal. */
export function start(args, env, { input = "", tty = false } = {}) {
  const output = { stdout: "", stderr: "" };
  const stream = (name) => {
    const made = Object.assign(new PassThrough(), { isTTY: tty });
    return name ? made.setEncoding("utf8").on("data", (text) => (output[name] += text)) : made;
  };
  const io = Object.assign(new EventEmitter(), {
    stdin: stream(),
    stdout: stream("stdout"),
    stderr: stream("stderr"),
    env: { ...env },
    exit: () => {},
  });
  if (!tty && input !== null) io.stdin.end(input);
  const line = typeof args === "string" ? args.split(" ") : args;
  const ended = runProgram(line, io).then((code) => ({
    code,
    ...output,
    json: line.includes("--json") && output.stdout ? JSON.parse(output.stdout) : undefined,
  }));
  onTestFinished(async () => {
    io.emit("SIGTERM");
    await ended;
  });
  let read = 0;
  async function shows(text) {
    await expect.poll(() => output.stderr.slice(read)).toContain(text);
    read = output.stderr.indexOf(text, read) + text.length;
  }
  return {
    io,
    output,
    ended,
    shows,
    async types(prompt, keys) {
      await shows(prompt);
      io.stdin.write(keys);
    },
  };
}

/** A way to run commands with these settings, from a scratch working folder that holds `files`. */
export function shell(env, files = {}) {
  const [before, cwd] = [process.cwd(), scratch(files)];
  process.chdir(cwd);
  onTestFinished(() => process.chdir(before));
  const countersign = (args, { env: more = {}, ...options } = {}) =>
    start(args, { ...env, ...more }, options).ended;
  return Object.assign(countersign, { cwd, env, start: (args, options) => start(args, env, options) });
}

export const CLAIM = `name: claim
description: Pay a claim.
tags: [finance]
inputs:
  amount: { type: number, exclusiveMinimum: 0 }
  purpose: { type: string, default: travel }
steps:
  - id: manager
    if: inputs.amount >= 100
    approval: { title: Claim, editable: { amount: lower } }
  - id: pay
    action: ledger.record
    with: { ledger: claims, entry: { amount: "\${{ inputs.amount }}" } }
outputs: { paid: "\${{ inputs.amount }}" }
reply: Paid \${{ inputs.amount }} for \${{ inputs.purpose }}.
`;

export const QUESTIONS = {
  name: "questions",
  steps: [
    { id: "size", ask: { question: "Which size?", choices: ["small", "large"] } },
    {
      id: "form",
      ask: {
        question: "Details",
        fields: { count: { type: "integer", minimum: 1 }, code: { type: "string", default: "none" } },
      },
    },
    { id: "note", ask: "Anything else?" },
  ],
  outputs: {
    size: "${{ steps.size.output.answer }}",
    form: "${{ steps.form.output.answer }}",
    note: "${{ steps.note.output.answer }}",
  },
};
