import type { IncomingMessage } from "node:http";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { openBase } from "../base.js";
import type { Config } from "../config.js";
import { CountersignError } from "../errors.js";
import { type Address, readAddress } from "../http/address.js";
import { userIdFrom } from "../http/callers.js";
import type { WireMe } from "../http/routes/caller.js";
import { lendToken } from "../people/tokens.js";
import type { Store } from "../store/types.js";
import type { Cli } from "./cli.js";
import type { Host } from "./host.js";
import { type Call, send, type Target, Unreached } from "./request.js";

/** For a service that is starting or restarting, or another command that is about to end. */
const PATIENCE_MS = 60_000;
const EXPLAIN_AFTER_MS = 2_000;
const TRY_EVERY_MS = 100;
const MOST_TRIES = 20;
const GREETING_MS = 15_000;
/** Well inside a lent token's life. */
const RENEW_MS = 4 * 60_000;

type Query = Record<string, string | number | boolean | undefined>;

export interface Caller {
  person: string | undefined;
  operator: boolean;
  /** Whether to hear taps and messages, should this process have to drive the runs itself. */
  listen: boolean;
}

export const isInUse = (error: unknown): error is CountersignError =>
  error instanceof CountersignError && error.code === "store_in_use";

function withQuery(path: string, query: Query = {}): string {
  const given = Object.entries(query).flatMap(([name, value]) =>
    value === undefined ? [] : [[name, `${value}`]],
  );
  return given.length > 0 ? `${path}?${new URLSearchParams(Object.fromEntries(given))}` : path;
}

/**
 * The HTTP API, wherever it is: in the service, in another command, or else in this process. It
 * proves itself with a token written to the database, which only the right service can know.
 */
export class Connection {
  me!: WireMe;
  readonly config: Config;
  #guest: Store | undefined;
  #host: Host | undefined;
  #address: Address | undefined;
  #loan: { token: string; at: number } | undefined;
  #finding: Promise<void> | undefined;
  #drives = false;

  constructor(
    private readonly cli: Cli,
    config: Config,
    private readonly caller: Caller,
  ) {
    // The service's running commentary would bury a command's own output.
    this.config = { ...config, logLevel: config.logLevel === "info" ? "error" : config.logLevel };
  }

  /** Whether timers and taps will still be seen to once this command has ended. */
  get served(): boolean {
    return this.#address?.by === "service" || this.config.databaseUrl !== undefined;
  }

  async get<T>(path: string, query?: Query): Promise<T> {
    return (await json(await this.download(path, query))) as T;
  }

  download(path: string, query?: Query): Promise<IncomingMessage> {
    return this.#send({ method: "GET", path: withQuery(path, query) });
  }

  /** Answers at once, without waiting for a run's next pause. */
  async change<T>(method: Exclude<Call["method"], "GET">, path: string, body?: unknown): Promise<T> {
    return (await json(await this.#send({ method, path: withQuery(path, { wait: 0 }), body }))) as T;
  }

  post<T>(path: string, body?: unknown): Promise<T> {
    return this.change("POST", path, body);
  }

  /** Sees to it that runs move. A command that only reads never sets anything going. */
  async drive(): Promise<void> {
    this.#drives = true;
    await this.#host?.drive(this.caller);
  }

  /** For a client of its own, such as MCP's. */
  async fetch(path: string, init?: RequestInit): Promise<Response> {
    await this.get("/api/me");
    const { url, headers } = await this.#target();
    return fetch(url + path, {
      ...init,
      headers: { ...Object.fromEntries(new Headers(init?.headers)), ...headers },
    });
  }

  open(): Promise<void> {
    this.#finding ??= this.#find().finally(() => {
      this.#finding = undefined;
    });
    return this.#finding;
  }

  async close(): Promise<void> {
    await this.#guest?.close();
    await this.#host?.close();
  }

  async #send(call: Call): Promise<IncomingMessage> {
    for (let tries = 1; ; tries++) {
      try {
        return await send(await this.#target(), call);
      } catch (error) {
        if (!(error instanceof Unreached) || this.#host || tries === MOST_TRIES) throw error;
        await sleep(TRY_EVERY_MS);
        await this.open();
      }
    }
  }

  async #target(): Promise<Target> {
    if (!this.#loan || Date.now() - this.#loan.at > RENEW_MS) {
      if (!this.#host) this.#guest ??= (await openBase(this.config, { guest: true })).store;
      const store = this.#host?.store ?? (this.#guest as Store);
      const token = await lendToken({ store }, userIdFrom(this.caller.person), this.caller.operator);
      this.#loan = { token, at: Date.now() };
    }
    const url = this.#host?.url ?? this.#address?.url ?? "";
    return { url, headers: { Authorization: `Bearer ${this.#loan.token}` } };
  }

  async #greet(): Promise<void> {
    const call = { method: "GET", path: "/api/me" } as const;
    this.me = (await json(
      await send(await this.#target(), call, AbortSignal.timeout(GREETING_MS)),
    )) as WireMe;
  }

  async #find(): Promise<void> {
    const { dataDir } = this.config;
    // Taking the folder from a service that is restarting would keep it from coming back.
    const mayHost = this.#address?.by !== "service";
    const started = Date.now();
    for (let explained = false; Date.now() - started < PATIENCE_MS; await sleep(TRY_EVERY_MS)) {
      if ((await this.#join()) || (mayHost && (await this.#hostHere()))) return;
      if (explained || Date.now() - started < EXPLAIN_AFTER_MS) continue;
      this.cli.terminal.note(
        `Waiting for ${mayHost ? `the process that holds ${dataDir}` : "the service"} to answer.`,
      );
      explained = true;
    }
    const message = mayHost
      ? `Another process holds ${dataDir} and takes no commands, such as a program that uses the library or a service in another container. Stop it, or run this command beside the service.`
      : "The service has stopped. Every run is kept; start it again, or repeat the command without it.";
    throw new CountersignError("unavailable", "service_unreachable", message);
  }

  async #join(): Promise<boolean> {
    const [before, address] = [this.#address, readAddress(this.config.dataDir)];
    if (!address) return false;
    this.#address = address;
    this.#loan = undefined;
    try {
      await this.#greet();
      return true;
    } catch (error) {
      if (!(error instanceof Unreached)) throw error;
      this.#address = before;
      return false;
    }
  }

  async #hostHere(): Promise<boolean> {
    const { openHost } = await import("./host.js");
    try {
      this.#host = await openHost(this.cli, this.config);
    } catch (error) {
      if (isInUse(error)) return false;
      throw error;
    }
    await this.#greet();
    if (this.#drives) await this.drive();
    return true;
  }
}
