import { dirname, isAbsolute, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { BuildFailure, Plugin } from "esbuild";
import { type Problem, ProblemsError } from "../../flow/problems.js";
import { readTextFile } from "../../text/decode.js";

const HERE = dirname(fileURLToPath(import.meta.url));

/**
 * Packages stay outside the bundle, as absolute addresses. A flows folder needs no node_modules of its
 * own: it may use `defineTool`, and the packages that Countersign has, such as zod.
 */
const packages: Plugin = {
  name: "packages",
  setup(build) {
    build.onResolve({ filter: /^[^./]/ }, async ({ path, kind, resolveDir, pluginData }) => {
      if (pluginData || isAbsolute(path)) return undefined;
      for (const from of path === "countersign" ? [resolveDir] : [resolveDir, HERE]) {
        const found = await build.resolve(path, { kind, resolveDir: from, pluginData: true });
        if (found.errors.length > 0) continue;
        const asIs = found.external || kind === "require-call";
        return { path: asIs ? found.path : pathToFileURL(found.path).href, external: true };
      }
      return path === "countersign"
        ? { path, namespace: "countersign" }
        : {
            errors: [
              { text: `The package "${path}" is not installed. Install it in or above the flows folder` },
            ],
          };
    });
    build.onLoad({ filter: /^/, namespace: "countersign" }, () => ({
      contents: "export const defineTool = (tool) => tool;",
    }));
  },
};

/** One ES module with the tool's own files in it, whatever their language and whatever package.json says. */
async function bundle(file: string): Promise<string> {
  const { build } = await import("esbuild");
  const url = JSON.stringify(pathToFileURL(file).href);
  try {
    const { outputFiles } = await build({
      entryPoints: [file],
      absWorkingDir: dirname(file),
      bundle: true,
      write: false,
      format: "esm",
      platform: "node",
      target: `node${process.versions.node}`,
      conditions: [],
      logLevel: "silent",
      plugins: [packages],
      define: {
        "import.meta.url": url,
        "import.meta.dirname": JSON.stringify(dirname(file)),
        __dirname: JSON.stringify(dirname(file)),
      },
      banner: { js: `const require = (await import("node:module")).createRequire(${url});` },
    });
    return outputFiles[0]?.text ?? "";
  } catch (error) {
    const problems = (error as BuildFailure).errors?.map(
      ({ text, location }): Problem => ({
        severity: "error",
        code: "invalid_tool",
        message: `${text}.`,
        path: [],
        file: location ? resolve(dirname(file), location.file) : file,
        ...(location && { line: location.line, column: location.column + 1 }),
      }),
    );
    throw problems ? new ProblemsError("invalid_tool", problems) : error;
  }
}

/** The address is the code itself, so a changed file is a new module and an unchanged one is not. */
async function evaluate(code: string, file: string): Promise<unknown> {
  const named = Buffer.from(`${code}\n//# sourceURL=${pathToFileURL(file).href}`).toString("base64");
  return (await import(`data:text/javascript;base64,${named}`)).default;
}

/** A tool file's default export, as the file is now. */
export async function importTool(file: string): Promise<unknown> {
  const source = await readTextFile(file);
  // Plain JavaScript that needs no other file skips the compiler, which would slow every start.
  if (
    /\.m?js$/.test(file) &&
    !/\b(import|require|from|exports)\b\s*[\w{*("'.=]/.test(source.replace(/^\s*\/\/.*/gm, ""))
  ) {
    try {
      return await evaluate(source, file);
    } catch (error) {
      // The compiler knows the line.
      if (!(error instanceof SyntaxError)) throw error;
    }
  }
  return evaluate(await bundle(file), file);
}
