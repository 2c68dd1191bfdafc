// Installs the packed package under other releases of Node and npm, and tells the main story on each.
//   npm run test:releases [-- <node>/<npm> ...]
// Node and npm come from the npm registry. Dependencies resolve afresh, as they do for a new user.
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { install, pack, run, usersEnv } from "./install.js";
import { diagramIsDrawn, init, keylessApproval, mainStory, serving } from "./story.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const PAIRS = ["20/10", "22/10", "24/11"];

/** An environment whose `node`, `npm` and `npx` are those releases. */
async function toolchain(dir, node, npm) {
  const appleSilicon = process.platform === "darwin" && process.arch === "arm64";
  const binaries = `node-${appleSilicon ? "bin-" : ""}${process.platform}-${process.arch}`;
  writeFileSync(join(dir, "package.json"), "{}");
  await run(dir, usersEnv(), "npm", "install", "--ignore-scripts", `${binaries}@${node}`, `npm@${npm}`);
  const home = join(dir, "node_modules", binaries);
  return usersEnv({
    PATH: [join(home, "bin"), join(dir, "node_modules/.bin"), usersEnv().PATH].join(delimiter),
    // Should SQLite have to be compiled, it must be against this release's headers.
    ...(existsSync(join(home, "include")) && { npm_config_nodedir: home }),
  });
}

async function tryOn(work, tarball, pair) {
  const env = await toolchain(mkdtempSync(join(work, "tools-")), ...pair.split("/"));
  const dir = mkdtempSync(join(work, "user-"));
  await install(dir, tarball, env);
  await init(dir, env);
  await serving(dir, env, keylessApproval);
  await mainStory(dir, env);
  await diagramIsDrawn(dir, env);
  const version = async (program) => (await run(dir, env, program, "--version")).trim();
  return `Node ${await version("node")}, npm ${await version("npm")}`;
}

const work = mkdtempSync(join(tmpdir(), "countersign-releases-"));
try {
  const { tarball } = await pack(ROOT, work);
  for (const pair of process.argv.length > 2 ? process.argv.slice(2) : PAIRS) {
    try {
      console.log(`${await tryOn(work, tarball, pair)}: passed`);
    } catch (error) {
      console.log(`${pair}: failed\n${error.stack}`);
      process.exitCode = 1;
    }
  }
} finally {
  rmSync(work, { recursive: true, force: true });
}
