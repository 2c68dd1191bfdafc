import { existsSync } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { extname, join, parse, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { flowName } from "../../flow/import/translation.js";
import { quoted, suggest } from "../../text/near.js";
import type { Cli } from "../cli.js";
import { badUsage } from "../exit.js";
import { saveFile, saveNewFile } from "../files.js";
import { ENV_FILE } from "../settings.js";

/** The same place from src and from dist. */
const PACKAGE = fileURLToPath(new URL("../../..", import.meta.url));
const ENV_EXAMPLE = ".env.example";
const SKILL = join(".agents", "skills", "countersign", "SKILL.md");

interface Template {
  from: string;
  /** Its place in the flows folder. */
  file: string;
}

async function templatesIn(folder: "flows" | "templates"): Promise<Template[]> {
  const files = await readdir(join(PACKAGE, folder), { recursive: true });
  return files
    .filter((file) => /\.(yaml|js|md)$/.test(file))
    .sort()
    .map((file) => ({ from: join(PACKAGE, folder, file), file }));
}

async function allTemplates(): Promise<Map<string, Template>> {
  const flows = (await templatesIn("flows")).filter(
    ({ file }) => /^\w+\.yaml$/.test(file) && file !== "people.yaml",
  );
  const usable = [...(await templatesIn("templates")), ...flows];
  return new Map(usable.map((template) => [parse(template.file).name, template]));
}

/** Two files that define one flow would stop the service from starting. */
function underAnotherEnding(file: string): string | undefined {
  const endings = { ".js": [".ts", ".mjs"], ".yaml": [".yml", ".json"] }[extname(file)];
  return endings?.map((ending) => file.replace(/\.\w+$/, ending)).find(existsSync);
}

/** A new file does nothing that can be seen, so say how to reach it. */
function nextStep({ file }: Template, name: string, flowsDir: string): string | undefined {
  const { dir, ext } = parse(file);
  if (ext === ".md") return undefined;
  if (!dir) return `Try it: npx countersign run ${name} --as <person>`;
  if (dir === "agents" && name === "assistant") return "The chat and the bots now talk to it.";
  return `To reach it from chat, put tools: ["*", ${name}] in ${join(flowsDir, "agents", "assistant.yaml")}.`;
}

async function addTemplate(cli: Cli, flowsDir: string, wanted: string, name = wanted): Promise<void> {
  const templates = await allTemplates();
  const template =
    templates.get(wanted) ??
    badUsage(`There is no template ${quoted(wanted)}. ${suggest(wanted, templates.keys())}`);
  const { from, file } = template;
  if (!/^[a-z][a-z0-9_]{0,63}$/.test(name))
    badUsage(
      `A name starts with a small letter, and has only small letters, digits and _. Try ${flowName(name)}.`,
    );
  const { dir, ext } = parse(file);
  const to = ext === ".md" ? SKILL : join(flowsDir, dir, name + ext);
  const text = (await readFile(from, "utf8")).replace(
    new RegExp(`^(\\s*name: "?)${wanted}\\b`, "m"),
    `$1${name}`,
  );
  await saveNewFile(underAnotherEnding(to) ?? to, text.replace(/<this flow>|<its name>/, name));
  cli.terminal.print(`Wrote ${to}.`);
  const next = nextStep(template, name, flowsDir);
  if (next) cli.terminal.print(next);
}

async function addAll({ terminal }: Cli, flowsDir: string): Promise<void> {
  async function add(to: string, content: string | Buffer): Promise<void> {
    const saved = await saveFile(underAnotherEnding(to) ?? to, content);
    terminal.print(`${saved ? "wrote" : "kept "}  ${to}`);
  }
  for (const { from, file } of await templatesIn("flows"))
    await add(join(flowsDir, file), await readFile(from));
  await add(ENV_EXAMPLE, await readFile(join(PACKAGE, ENV_EXAMPLE)));
  await add(".gitignore", `${ENV_FILE}\ndata/\nnode_modules/\n`);
}

export async function init(
  cli: Cli,
  template: string | undefined,
  name: string | undefined,
  options: { list?: boolean; prompt?: boolean },
): Promise<void> {
  const { terminal } = cli;
  if (options.list) return terminal.print([...(await allTemplates()).keys()].join("\n"));
  const config = await cli.config();
  const flowsDir = relative("", config.flowsDir);
  if (template !== undefined) return addTemplate(cli, flowsDir, template, name);
  await addAll(cli, flowsDir);
  if (terminal.interactive && options.prompt !== false && !config.telegram?.chatId) {
    const { setUpTelegram } = await import("../telegram.js");
    await setUpTelegram(cli, config, await readFile(join(PACKAGE, ENV_EXAMPLE), "utf8"));
  }
  terminal.print("\nNext: npx countersign serve");
}
