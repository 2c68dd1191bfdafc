import type { Breakpoint } from "../../engine/types.js";
import { CountersignError } from "../../errors.js";
import type { Fields } from "../../flow/types.js";
import type { WireFlow } from "../../http/routes/flows.js";
import type { WirePreview } from "../../http/routes/preview.js";
import type { WireRun } from "../../http/wire.js";
import type { Json, JsonObject } from "../../json.js";
import { LIMITS } from "../../limits.js";
import { quoted } from "../../text/near.js";
import type { Cli } from "../cli.js";
import { badUsage, EXIT } from "../exit.js";
import { flowInFile, isFile, noteWarnings } from "../flows.js";
import { carryOn, type Following, mayPrompt } from "../follow.js";
import { Prompts } from "../prompts.js";
import { path } from "../request.js";
import { brief } from "../show.js";
import { table } from "../terminal.js";
import { readObject, readPairs } from "../values.js";

interface RunOptions extends Following {
  inputs?: string;
  input?: string[];
  dryRun?: boolean;
  break?: string[];
}

function breakpointIn(text: string): Breakpoint {
  const [, step, at] = /^([^:]+)(?::(before|after))?$/.exec(text) ?? [];
  return step
    ? { step, at: at as Breakpoint["at"] }
    : badUsage(`--break takes a step's id, or id:after; not ${quoted(text)}.`);
}

function missingFrom(given: JsonObject, fields: Fields): Fields {
  return Object.fromEntries(
    Object.entries(fields).filter(
      ([name, field]) => !Object.hasOwn(given, name) && field.default === undefined,
    ),
  );
}

/** The service says which inputs are missing, but cannot know how a command line gives them. */
function withFlags(error: unknown, missing: Fields): unknown {
  if (!(error instanceof CountersignError)) return error;
  const names = Object.keys(missing).filter((name) => error.fields?.[name]);
  if (names.length > 0) error.message += ` Add ${names.map((name) => `-i ${name}=<value>`).join(" ")}`;
  return error;
}

function previewText({ steps = [], tickets, status, note }: WirePreview): string {
  const asked = [...tickets];
  const rows = steps.map(({ step, would, action, input }) => {
    const ticket = would === "ask" ? asked.shift() : undefined;
    if (!ticket)
      return [step, `would ${would}`, [action, input && brief(input as Json)].filter(Boolean).join(" ")];
    const { title, people, needed, problem } = ticket;
    const who = `${needed > 1 ? `${needed} of ` : ""}${people.map(({ name }) => name).join(", ")}`;
    return [step, "would ask", `${problem ?? who} (${title})`];
  });
  const ending = status === "unknown" ? undefined : `If everybody says yes, it ends as ${status}.`;
  return ["A dry run: nothing is stored, sent or performed.", table(rows, "  "), ending, note]
    .filter(Boolean)
    .join("\n");
}

export async function run(cli: Cli, target: string, options: RunOptions): Promise<number> {
  const json = await readObject(cli, options.inputs, "--inputs");
  const breakpoints = options.break?.map(breakpointIn);
  const file = isFile(target) ? await flowInFile(cli, target) : undefined;
  noteWarnings(cli, file?.warnings ?? []);
  // The request is the person's; the right to bring a file or set a breakpoint is the operator's.
  const api = await cli.connectAsPerson(options, { operator: true });
  const { name, inputs: fields = {} } = file?.flow ?? (await api.get<WireFlow>(path`/api/flows/${target}`));
  const inputs = { ...json, ...(await readPairs(options.input, fields, api.me.time_zone)) };
  if (mayPrompt(cli, options)) {
    const typed = await new Prompts(cli, api).inputs(missingFrom(inputs, fields));
    Object.assign(inputs, typed ?? badUsage("Nothing was started."));
  }
  // The text lets the service name lines. Escaped, a very long one would not fit in a request.
  const fits = file && Buffer.byteLength(JSON.stringify(file.text)) < LIMITS.bodyBytes / 2;
  const source = fits ? { source: file.text, file: target } : file?.flow;

  if (options.dryRun) {
    const preview = await api.post<WirePreview>(path`/api/flows/${name}/preview`, { inputs, flow: source });
    if (options.json) cli.terminal.json(preview);
    else cli.terminal.print(previewText(preview));
    return preview.status === "completed" || preview.status === "unknown" ? EXIT.done : EXIT.failed;
  }
  return carryOn(cli, api, { ...options, own: true }, async () => {
    const { run_id } = await api
      .post<WireRun>("/api/runs", { flow: source ?? name, inputs, breakpoints })
      .catch((error) => Promise.reject(withFlags(error, missingFrom(inputs, fields))));
    if (!options.quiet) cli.terminal.note(`Started ${name} as run ${run_id}`);
    return run_id;
  });
}
