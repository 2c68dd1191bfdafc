import { join } from "node:path";
import { afterAll, beforeAll, describe, test, vi } from "vitest";
import { ROOT } from "../support/app.js";
import { adminStories } from "./admin.js";
import { findChromium } from "./chromium.js";
import { employeeStories } from "./employee.js";
import { managerStories } from "./manager.js";
import { safetyStories } from "./safety.js";
import { closeBrowser } from "./visit.js";

// One file, so that all the stories share one build and one browser.
if (findChromium() || process.env.CI) {
  beforeAll(async () => {
    if (process.env.COUNTERSIGN_BUILT) return;
    const { build } = await import("vite");
    // Under NODE_ENV=test, vite would make a development build.
    vi.stubEnv("NODE_ENV", "production");
    await build({ configFile: join(ROOT, "vite.config.ts"), logLevel: "warn" });
    vi.unstubAllEnvs();
  });
  afterAll(closeBrowser);

  // A story has dozens of steps, each of which a busy machine slows down.
  const long = { timeout: 300_000 };
  describe("the employee", long, employeeStories);
  describe("the manager", long, managerStories);
  describe("the admin", long, adminStories);
  describe("every page", long, safetyStories);
} else {
  test("the web console", ({ skip }) => skip("No Chromium on PATH. Install it, or set CHROMIUM_PATH."));
}
