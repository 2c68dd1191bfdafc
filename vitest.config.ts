import { configDefaults, defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

const EVERYTHING = ["test/**/*.test.ts"];
/** These name their stores themselves. */
const STORE_TESTS = "test/store/*.test.ts";
/** The main stories, told again on PostgreSQL. `ALL_ON_POSTGRES=1` tells every one there. */
const ON_BOTH_STORES = [
  "test/engine/steps.test.ts",
  "test/approvals/policy.test.ts",
  "test/telegram/main-job.test.ts",
  "test/agent/conversation.test.ts",
  "test/compat/upgrade.test.ts",
];

/** Vitest starts with the largest files. These are small and take minutes, so they would end alone. */
const SLOWEST = /test\/(package|web|crash)\//;

class SlowestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification): number => (SLOWEST.test(moduleId) ? 0 : 1);
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  test: {
    // Generous, because no test measures time: these only end a test that hangs.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 20_000, interval: 20 } },
    // One more than CI's cores, since tests spend much of their time waiting.
    maxWorkers: 3,
    sequence: { sequencer: SlowestFirst },
    projects: [
      {
        extends: true,
        test: { name: "sqlite", include: EVERYTHING, exclude: [...configDefaults.exclude, STORE_TESTS] },
      },
      {
        extends: true,
        test: {
          name: "postgres",
          include: process.env.ALL_ON_POSTGRES ? EVERYTHING : [STORE_TESTS, ...ON_BOTH_STORES],
          // Runs only when one of this project's tests is selected.
          globalSetup: "test/support/postgres-setup.ts",
        },
      },
    ],
  },
});
