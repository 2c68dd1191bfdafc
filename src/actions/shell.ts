import { access, constants, mkdtemp, realpath, rm, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, delimiter, isAbsolute, join, resolve } from "node:path";
import type { Config } from "../config.js";
import { type Action, type ActionContext, ActionError } from "../engine/action.js";
import { textOf } from "../flow/expression.js";
import type { Json, JsonObject } from "../json.js";
import { MB } from "../limits.js";
import { quoted } from "../text/near.js";
import { ANY, duration, flag, jsonOrText, NAME, params, refusal, SCALAR, timerMs } from "./params.js";
import { onFile, openFiles } from "./paths.js";
import { type Exit, runCommand } from "./process.js";
import { bindScript, isScriptFlag, isShell, VALUE_PREFIX } from "./script.js";

/** Standard output is given twice, parsed and raw, and both must fit a step's output. */
const OUTPUT_MB = 2;
/** Linux takes 128 KB for one argument or variable. */
const ARGUMENT_BYTES = 120 * 1024;

/** Variables that choose which program runs, or make it load other code. */
const LOADERS = new RegExp(
  `^(${[
    "PATH|CDPATH|IFS|ENV|HOME|SHELL|SHELLOPTS|BASHOPTS|PS4|ZDOTDIR|XDG_CONFIG_\\w+|PAGER|EDITOR|VISUAL",
    "(LD|DYLD|BASH|GLIBC)_\\w*|GCONV_PATH|LOCPATH|OPENSSL_(CONF|ENGINES|MODULES)|SSH_ASKPASS|TAR_OPTIONS",
    "NODE_(OPTIONS|PATH)|PYTHON(PATH|HOME|STARTUP|USERBASE|WARNINGS|BREAKPOINT)|PERL5?(OPT|LIB|DB)|RUBY(OPT|LIB)",
    "CLASSPATH|\\w*JAVA\\w*_OPTIONS|GOFLAGS|GIT_(SSH|CONFIG|EXEC|EXTERNAL|PROXY|ASKPASS|PAGER|EDITOR|TEMPLATE)\\w*",
    `${VALUE_PREFIX}\\w*`,
  ].join("|")})$`,
  "i",
);

type Request = {
  command: string;
  args?: Json[];
  env?: JsonObject;
  cwd: string;
  stdin?: Json;
  timeout: string;
  shell: boolean;
  fail_on_error: boolean;
  memory_mb: number;
  cpu_seconds?: number;
};

interface Invocation {
  program: string;
  args: string[];
  variables: Record<string, string>;
}

/** Without relative folders, which would find programs among the flow's own files. */
function searchPath({ env }: Config): string[] {
  return (env.PATH ?? process.env.PATH ?? "/usr/local/bin:/usr/bin:/bin").split(delimiter).filter(isAbsolute);
}

async function findProgram(name: string, config: Config): Promise<string | undefined> {
  const candidates =
    name === basename(name) ? searchPath(config).map((dir) => join(dir, name)) : [resolve(name)];
  for (const path of candidates) {
    const runnable = await access(path, constants.X_OK)
      .then(async () => (await stat(path)).isFile())
      .catch(() => false);
    if (runnable) return path;
  }
  return undefined;
}

/** What is started is always an entry of SHELL_ALLOW, never a path that the flow gave. */
async function allowedProgram(command: string, config: Config): Promise<string> {
  const { shellAllow } = config;
  const entries = [
    ...shellAllow.filter((entry) => entry === command),
    ...shellAllow.filter((entry) => basename(entry) === basename(command)),
  ];
  for (const entry of entries) {
    const program = await findProgram(entry, config);
    if (program && [entry, basename(entry), program].includes(command)) return program;
    if (entry === command)
      throw refusal(
        "command_not_found",
        `${quoted(command)} is in SHELL_ALLOW, but no such program is installed.`,
      );
  }
  const fix = /\s/.test(command)
    ? "Put its arguments in `args`, or set `shell: true`"
    : "Add it there to allow it";
  throw refusal("command_not_allowed", `${quoted(command)} is not in SHELL_ALLOW. ${fix}.`);
}

async function invocationOf(input: Request, { parts }: ActionContext, config: Config): Promise<Invocation> {
  const args = (input.args ?? []).map(textOf);
  if (input.shell) {
    const shell = ["sh", "bash"].find((name) => config.shellAllow.some((entry) => basename(entry) === name));
    if (!shell) throw refusal("command_not_allowed", "A script needs sh or bash in SHELL_ALLOW.");
    const program = await allowedProgram(shell, config);
    const { script, variables } = await scriptOf(parts.command, program);
    return { program, args: ["-c", "--", script, shell, ...args], variables };
  }

  const program = await allowedProgram(input.command, config);
  const at = isShell(program) ? scriptIndex(args) : -1;
  if (at < 0) return { program, args, variables: {} };
  const { script, variables } = await scriptOf(parts[`args.${at}`], program);
  return { program, args: args.with(at, script), variables };
}

/** Where `bash -o pipefail -c SCRIPT` has its script; -1 for `bash FILE`. */
function scriptIndex(args: string[]): number {
  const takesValue = (option = "") => /^[-+][A-Za-z]*[oO]$|^--(rcfile|init-file)$/.test(option);
  const at = args.findIndex((arg, i) => !/^[-+][\w-]*$/.test(arg) && !takesValue(args[i - 1]));
  return at > 0 && args.slice(0, at).some(isScriptFlag) ? at : -1;
}

async function scriptOf(parts: string[] | undefined, shell: string) {
  if (parts) return bindScript(parts, await realpath(shell));
  throw refusal("unsafe_value", "A shell script must be written in the flow, and cannot come from a value.");
}

function environmentOf(given: JsonObject): Record<string, string> {
  const entries = Object.entries(given).map(([name, value]) => {
    if (/^[A-Za-z_]\w*$/.test(name) && !LOADERS.test(name)) return [name, textOf(value)];
    throw refusal("env_not_allowed", `env cannot set ${quoted(name)}, which could change what program runs.`);
  });
  return Object.fromEntries(entries);
}

function checkSizes(texts: string[]): void {
  if (texts.some((text) => text.includes("\0") || Buffer.byteLength(text) > ARGUMENT_BYTES))
    throw refusal(
      "invalid_input",
      "An argument or a variable holds a NUL or is over 120 KB. Pass it in stdin.",
    );
}

function failureOf(exit: Exit, name: string, input: Request): ActionError | undefined {
  if (exit.stopped === "abort") return new ActionError("cancelled", `${name} was stopped.`);
  if (exit.stopped === "output")
    return refusal(
      "output_too_large",
      `${name} printed more than the limit of ${OUTPUT_MB} MB. Write to a file.`,
    );
  if (!input.fail_on_error || exit.code === 0) return undefined;
  if (exit.stopped) return new ActionError("timeout", `${name} ran for more than ${input.timeout}.`);
  if (exit.signal === "SIGXCPU") return refusal("cpu_limit", `${name} used up its CPU time (cpu_seconds).`);
  const how = exit.signal ? `was ended by ${exit.signal}` : `exited with ${exit.code}`;
  // Whole, since the engine masks secrets before it shortens a message.
  const said = exit.stderr.trim();
  return new ActionError("command_failed", `${name} ${how}${said ? `: ${said}` : "."}`);
}

async function execute(input: Request, context: ActionContext, config: Config) {
  const { program, args, variables } = await invocationOf(input, context, config);
  const env = { ...environmentOf(input.env ?? {}), ...variables };
  checkSizes([...args, ...Object.values(env)]);
  const timeoutMs = timerMs(input.timeout);
  const cwd = await onFile(input.cwd, async () => {
    const { real } = await (await openFiles(config)).locate(input.cwd, "read");
    if ((await stat(real)).isDirectory()) return real;
    throw refusal("not_a_folder", `cwd ${quoted(input.cwd)} is not a folder.`);
  });

  // An empty home, so that no dotfile of the service's user or of a flow configures the program.
  const home = await mkdtemp(join(tmpdir(), "countersign-home-"));
  const started = performance.now();
  const exit = await runCommand(
    {
      program,
      args,
      cwd,
      env: {
        PATH: searchPath(config).join(delimiter),
        HOME: home,
        TMPDIR: home,
        LANG: "C.UTF-8",
        IDEMPOTENCY_KEY: context.idempotencyKey,
        ...env,
      },
      stdin: textOf(input.stdin ?? ""),
      timeoutMs,
      outputBytes: OUTPUT_MB * MB,
      memoryMb: input.memory_mb,
      cpuSeconds: input.cpu_seconds ?? Math.ceil(timeoutMs / 1000) + 1,
    },
    context.signal,
    // What the command has done stands, even if it left something that cannot be removed.
  ).finally(() => rm(home, { recursive: true, force: true }).catch(() => {}));

  const failure = failureOf(exit, basename(program), input);
  if (failure) throw failure;
  return {
    stdout: jsonOrText(exit.stdout),
    stdout_raw: exit.stdout,
    stderr: exit.stderr,
    exit_code: exit.code ?? -1,
    duration_ms: Math.round(performance.now() - started),
    killed: exit.signal !== null,
  };
}

export function shellAction(config: Config): Action {
  return {
    name: "shell.exec",
    description: "Run a program that SHELL_ALLOW lists.",
    effect: "write",
    input: params(
      { command: NAME },
      {
        args: { type: "array", maxItems: 10_000 },
        env: { type: "object", additionalProperties: SCALAR },
        cwd: { ...NAME, default: "." },
        stdin: ANY,
        timeout: duration("30s"),
        shell: flag(false),
        fail_on_error: flag(true),
        memory_mb: { type: "integer", minimum: 16, maximum: 65_536, default: 1024 },
        cpu_seconds: { type: "integer", minimum: 1, maximum: 1_000_000 },
      },
    ),
    verbatim: ["command", "args"],
    run: (input: Request, context: ActionContext) => execute(input, context, config),
  };
}
