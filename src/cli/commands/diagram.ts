import { extname } from "node:path";
import { buffer } from "node:stream/consumers";
import type { DiagramOptions } from "../../flow/diagram/index.js";
import type { Cli } from "../cli.js";
import { badUsage } from "../exit.js";
import { saveFile } from "../files.js";
import { flowInFile, isFile } from "../flows.js";
import { path } from "../request.js";

type Look = Pick<DiagramOptions, "format" | "theme">;

const FORMAT_OF: Record<string, Look["format"]> = { ".svg": "svg", ".png": "png", ".mmd": "mermaid" };
const RUN_ID = /^r_[0-9a-v]{17,}$/;

async function draw(cli: Cli, target: string, look: Look): Promise<string | Buffer> {
  if (isFile(target)) {
    const { drawFlow } = await import("../../flow/diagram/index.js");
    return (await drawFlow((await flowInFile(cli, target)).flow, look)).body;
  }
  const api = await cli.connect();
  return buffer(
    await api.download(path`/api/${RUN_ID.test(target) ? "runs" : "flows"}/${target}/diagram`, look),
  );
}

export async function diagram(
  cli: Cli,
  target: string,
  options: Partial<Look> & { output?: string },
): Promise<void> {
  const { output, theme, format = FORMAT_OF[extname(output ?? "").toLowerCase()] ?? "ascii" } = options;
  if (format === "png" && !output && cli.io.stdout.isTTY)
    badUsage("A PNG needs a file. Add: --output diagram.png");
  const body = await draw(cli, target, { format, theme });
  const content = format === "png" ? body : `${body.toString().trimEnd()}\n`;
  if (output) await saveFile(output, content, { replace: true });
  else await cli.terminal.write(content);
}
