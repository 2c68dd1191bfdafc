// Runs vitest against the build that setup.mjs has just made. Arguments are passed on.
import { spawnSync } from "node:child_process";

const args = ["node_modules/vitest/vitest.mjs", "run", ...process.argv.slice(2)];
const env = { ...process.env, COUNTERSIGN_BUILT: "1" };
process.exit(spawnSync(process.execPath, args, { env, stdio: "inherit" }).status ?? 1);
