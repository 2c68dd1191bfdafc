import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build } from "esbuild";

const SOURCE = fileURLToPath(new URL("../../src", import.meta.url));

/** Each takes one safeguard out of the bundle. For each file: its text, and what stands there instead. */
export const SAFEGUARDS = {
  "begun-mark": { "engine/effects.ts": [/if \(careful\) session\.record/, "if (false) session.record"] },
  "stable-key": { "actions/http.ts": [/context\.idempotencyKey/, "String(Math.random())"] },
  // Either one alone stops a message that is delivered twice.
  deduplication: {
    "channels/inbox.ts": [/return tx\.expiring\.claim\(/, "return Promise.resolve(true) || ("],
    "agent/conversation/chat.ts": [/const earlier = resendKey &&/, "const earlier = false &&"],
  },
  "store-before-confirm": {
    "channels/telegram/listen.ts": [
      /if \(updates\.length > 0\) await receive/,
      "if (updates.length > 0) await api.getUpdates({ offset: updates.at(-1).update_id + 1 }); $&",
    ],
  },
  "settled-check": { "approvals/refusals.ts": [/if \(status === "open"\) return;/, "return;"] },
};

/** Loads what a life will need and stands by, so that one process can load while another lives. */
const ENTRY = `
  import { parseConfig } from "./config.js";
  import { serve } from "./serve.js";
  import "./channels/telegram/index.js";
  import "./agent/models/gemini.js";
  import "@google/genai";
  if (process.env.DATABASE_URL) import("./store/postgres/store.js");
  if (process.env.SLACK_BOT_TOKEN) import("./channels/slack/index.js");
  new Headers();
  process.on("message", ({ start }) => start && serve(parseConfig(process.env)).then(({ url }) => console.log(url)));
`;

/** The drivers stay outside for the preload to wrap. The rest are native, or large and not used here. */
const EXTERNAL = [
  // node-fetch knows a signal by the name of its class, which bundling changes.
  "abort-controller",
  ...["better-sqlite3", "pg", "esbuild", "@resvg/resvg-js", "@viz-js/viz", "jq-wasm"],
  ...["openai", "@anthropic-ai/sdk", "typescript"],
];

/** The changed sources, by their paths. */
export function withoutSafeguard(name) {
  const changed = {};
  for (const [file, [pattern, replacement]] of Object.entries(SAFEGUARDS[name])) {
    const path = join(SOURCE, file);
    const contents = readFileSync(path, "utf8");
    if (!pattern.test(contents))
      throw new Error(`src/${file} no longer holds ${pattern}. Update "${name}" in build.ts.`);
    changed[path] = contents.replace(pattern, replacement);
  }
  return changed;
}

/** Bundles the service's source into one file in `dir`, `without` one of the safeguards if that is given. */
export async function bundle(dir, without = undefined) {
  const changed = without ? withoutSafeguard(without) : {};
  function load({ path }) {
    const source = changed[path] ?? readFileSync(path, "utf8");
    const url = JSON.stringify(pathToFileURL(path));
    return { contents: source.replaceAll(/(?<!")import\.meta\.url/g, url), loader: "ts" };
  }
  const outfile = join(dir, "service.js");
  await build({
    stdin: { contents: ENTRY, resolveDir: SOURCE },
    ...{ outfile, bundle: true, platform: "node", format: "cjs", external: EXTERNAL, logLevel: "error" },
    ...{ minifyWhitespace: true, lineLimit: 200, supported: { "dynamic-import": false } },
    banner: { js: '(function (require) { "use strict";' },
    footer: { js: "})" },
    plugins: [{ name: "source", setup: (plugin) => plugin.onLoad({ filter: /\.ts$/ }, load) }],
  });
  return outfile;
}
