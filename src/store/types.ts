import type { Ticket } from "../approvals/types.js";
import type { Clock } from "../clock.js";
import type { Run, RunStatus } from "../engine/types.js";
import type { FlowDefinition } from "../flow/types.js";
import type { JsonObject } from "../json.js";
import type { Logger } from "../log.js";

export interface StoreOptions {
  clock: Clock;
  log: Logger;
  /** Opens the store beside the process that drives it. A guest must not start jobs or change runs. */
  guest?: boolean;
}

export interface Store {
  readonly kind: "sqlite" | "postgres";
  /** Committed data only. */
  readonly read: Reader;
  /**
   * Resolves once the changes are on disk. `work` awaits nothing but `tx`: it may share a commit
   * with others, who wait for it. It may be run again, so other changes go in `tx.afterCommit`.
   */
  transaction<T>(work: (tx: Tx) => Promise<T>): Promise<T>;
  /** Names the handler for a kind of job. Call it before `startJobs`. */
  handle<P>(kind: string, handler: JobHandler<P>, options?: { concurrency?: number }): void;
  startJobs(): Promise<void>;
  /** Looks for due jobs now. For a clock that has been moved. */
  wake(): Promise<void>;
  /** Takes no new jobs and waits for those in hand; after `graceMs` their signals abort. */
  stopJobs(graceMs: number): Promise<void>;
  /** Hears `tx.notify` from every node, after the commit, unless cut off. Returns the way to stop. */
  listen(topic: string, listener: (message: string) => void): () => void;
  /** Runs `duty` on one node at a time. Its signal aborts when the node must give it up. */
  lead(name: string, duty: (signal: AbortSignal) => Promise<void>): { stop(): Promise<void> };
  close(): Promise<void>;
}

/**
 * Work for later: an effect, a timer, a stored update (the inbox) or a message (the outbox).
 * It is stored with the change that causes it and tried until its handler returns.
 */
export interface Job<P = unknown> {
  kind: string;
  payload: P;
  /** Replaces a waiting job with the same key, and never runs beside one. Keep a key to one lane. */
  key?: string;
  /** Jobs in one lane run one at a time, in order: one that waits holds up the rest. */
  lane?: string;
  /** By the injected clock; at once when absent. */
  runAt?: number;
}

/** May be called twice for one job. A throw means another try, after a growing delay. */
export type JobHandler<P> = (payload: P, job: { attempt: number; signal: AbortSignal }) => Promise<void>;

export interface JobKind {
  handler: JobHandler<never>;
  /** On each node. */
  concurrency: number;
}

export const DEFAULT_CONCURRENCY = 16;

/** Thrown by a handler that knows when to try again. */
export class RetryLater extends Error {
  constructor(
    readonly afterMs: number,
    message: string,
  ) {
    super(message);
  }
}

export interface JobBacklog {
  kind: string;
  /** Jobs whose time has come. */
  due: number;
  oldestDueAt: number;
  lastError: string | null;
}

export interface Page<T> {
  items: T[];
  /** Pass as `after` for the next page. */
  next: string | null;
}

export interface Paging {
  after?: string;
  /** 50 by default. */
  limit?: number;
}

export interface RunFilter extends Paging {
  requester?: string;
  flow?: string;
  status?: RunStatus;
  since?: number;
}

/** In a ticket's `waitingOn` where there is no directory: any member but the requester. */
export const ANYONE = "*";

export interface TicketFilter extends Paging {
  flow?: string;
  kind?: string;
  status?: string;
  requester?: string;
  since?: number;
  /** Text anywhere in the title, the requester or the values, in any letter case. */
  search?: string;
}

export interface LedgerEntry {
  id: string;
  ledger: string;
  at: number;
  requester: string;
  runId: string;
  entry: JsonObject;
}

export interface AuditEvent {
  at: number;
  type: string;
  person: string;
  channel: string;
  runId?: string;
  ticketId?: string;
  flow?: string;
  /** Of the values that the person was shown. */
  digest?: string;
  detail?: JsonObject;
}

/** `hash` is the SHA-256 of the previous row's hash followed by `data`, the event's stored text. */
export interface AuditRow {
  seq: number;
  data: string;
  hash: string;
}

export interface Attachment {
  id: string;
  name: string;
  type: string;
  size: number;
}

export interface StoredFile extends Attachment {
  owner: string;
  bytes: Buffer;
}

export interface Reader {
  runs: {
    get(id: string): Promise<Run | undefined>;
    /** Newest first, without child runs. */
    list(filter: RunFilter): Promise<Page<Run>>;
    /** Oldest first, with child runs. */
    all(paging: Paging): Promise<Page<Run>>;
  };
  definitions: { get(hash: string): Promise<FlowDefinition | undefined> };
  /** Append-only lists: a run's events under its id, a conversation's entries under its own. */
  streams: {
    /** The items from position `from` on, counted from 0. */
    read<T>(stream: string, from?: number): Promise<T[]>;
    length(stream: string): Promise<number>;
  };
  tickets: {
    get(id: string): Promise<Ticket | undefined>;
    /** Of a run and its child runs, oldest first; with `latest`, only so many of the newest. */
    ofRoot(rootId: string, latest?: number): Promise<Ticket[]>;
    /** Open tickets that wait for the person, oldest first. `anyone` adds those open to any member. */
    inbox(person: string, anyone: boolean, filter: TicketFilter): Promise<Page<Ticket>>;
    /** Oldest first. */
    list(filter: TicketFilter): Promise<Page<Ticket>>;
    countOpen(): Promise<number>;
  };
  ledgers: {
    names(): Promise<string[]>;
    /** Oldest first, or newest first with `backwards`. */
    list(
      ledger: string,
      filter: Paging & { requester?: string; since?: number; backwards?: boolean },
    ): Promise<Page<LedgerEntry>>;
  };
  audit: {
    /** Oldest first, or newest first with `backwards`. */
    list(paging: Paging & { backwards?: boolean }): Promise<Page<AuditRow>>;
    head(): Promise<{ seq: number; hash: string }>;
  };
  /** Small durable documents that need no table of their own: tokens, links, versions, cards. */
  records: {
    get<T>(collection: string, key: string): Promise<T | undefined>;
    /** In key order. */
    list<T>(
      collection: string,
      filter?: Paging & { prefix?: string; backwards?: boolean },
    ): Promise<Page<{ key: string; value: T }>>;
  };
  files: { get(id: string): Promise<StoredFile | undefined>; ids(paging: Paging): Promise<Page<string>> };
  /** Only what expires. The Keyv adapter reads the same rows. */
  expiring: { get(key: string): Promise<string | undefined> };
  jobs: { backlog(): Promise<JobBacklog[]> };
}

export interface Tx extends Reader {
  /**
   * Holds `name` against other transactions until the commit. Take it before reading. It gives
   * false where transactions never overlap, so that what was read before it still holds.
   */
  lock(name: string): Promise<unknown>;
  notify(topic: string, message: string): void;
  afterCommit(callback: () => void): void;
  /** Whether the error is the database's own, after which the transaction must be given up. */
  failed(error: unknown): boolean;
  runs: Reader["runs"] & {
    add(run: Run): Promise<void>;
    update(run: Run): Promise<void>;
    /** With its events and, for a root, the tickets of all its runs. Only for a run that has ended. */
    remove(id: string): Promise<void>;
  };
  definitions: Reader["definitions"] & { add(hash: string, flow: FlowDefinition): Promise<void> };
  streams: Reader["streams"] & {
    /**
     * `at` is the stream's length as read. The transaction fails if somebody else has appended since.
     * `sure` says that it was read under the lock, so that nobody can have.
     */
    append(stream: string, at: number, items: unknown[], sure?: true): Promise<void>;
    remove(stream: string): Promise<void>;
  };
  tickets: Reader["tickets"] & {
    add(ticket: Ticket): Promise<void>;
    update(ticket: Ticket, waitedOn: string[]): Promise<void>;
  };
  ledgers: Reader["ledgers"] & { add(entry: LedgerEntry): Promise<void> };
  audit: Reader["audit"] & { append(event: AuditEvent): void };
  records: Reader["records"] & {
    put(collection: string, key: string, value: unknown): Promise<void>;
    remove(collection: string, key: string): Promise<boolean>;
  };
  files: Reader["files"] & { add(file: StoredFile): Promise<void>; remove(id: string): Promise<void> };
  expiring: Reader["expiring"] & {
    set(key: string, value: string, ttlMs: number): Promise<void>;
    /** True the first time, false while the key lives: deduplication in the same commit. */
    claim(key: string, ttlMs: number): Promise<boolean>;
    remove(key: string): Promise<boolean>;
    clear(prefix: string): Promise<void>;
    sweep(): Promise<void>;
  };
  jobs: Reader["jobs"] & { add<P>(job: Job<P>): Promise<void>; remove(key: string): Promise<void> };
}
