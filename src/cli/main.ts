#!/usr/bin/env node
import { Console } from "node:console";
import type { Writable } from "node:stream";
import { runProgram } from "./program.js";

// Standard output carries JSON, tokens and MCP, so what a user's tool logs must go elsewhere.
globalThis.console = new Console(process.stderr);
// A reader that has left, such as `head`, must not end a run in mid-step.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

const code = await runProgram(process.argv.slice(2), process);
const flushed = (stream: Writable) => new Promise((resolve) => stream.write("", resolve));
await Promise.all([flushed(process.stdout), flushed(process.stderr)]);
// A tool may have left a timer or a socket open.
process.exit(code);
