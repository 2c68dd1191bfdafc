import type { Core } from "../core.js";
import { CountersignError } from "../errors.js";
import { checkFields } from "../flow/values.js";
import { newId } from "../ids.js";
import { canonical, type JsonObject } from "../json.js";
import type { Actor } from "../people/types.js";
import { allItems } from "../store/paging.js";
import type { Reader, Tx } from "../store/types.js";
import { quoted } from "../text/near.js";
import { nextTimes, shouldRun, type Timing } from "./times.js";

const SCHEDULES = "schedules";
const SCHEDULE_JOB = "schedule";
const TIMES_SHOWN = 5;

export interface ScheduleSpec extends Timing {
  flow: string;
  runAs: string;
  inputs: JsonObject;
}

interface Stored extends ScheduleSpec {
  id: string;
  /** `file`: one of the flow's own `triggers`. */
  source: "file" | "api";
  paused: boolean;
  /** The time that its one job waits for. A job for any other time is stale. */
  nextAt: number | null;
  lastAt: number | null;
  lastRunId: string | null;
  /** Why the last time started no run. */
  lastError: string | null;
}

export interface Schedule extends Omit<Stored, "nextAt"> {
  nextTimes: number[];
}

export type ScheduleChange = Partial<Omit<ScheduleSpec, "flow"> & { paused: boolean }>;

/** For admins only. Every change is audited. */
export interface Schedules {
  list(actor: Actor, flow?: string): Promise<Schedule[]>;
  /** It runs as the actor, in TIME_ZONE, unless it says otherwise. Throws `invalid_schedule` (422). */
  create(spec: ScheduleChange & Pick<ScheduleSpec, "flow" | "cron">, actor: Actor): Promise<Schedule>;
  /** One that a flow declares can only be paused and resumed: `schedule_in_file` (409). */
  update(id: string, change: ScheduleChange, actor: Actor): Promise<Schedule>;
  delete(id: string, actor: Actor): Promise<void>;
  /** Brings the stored schedules in line with the flows' `triggers`. */
  sync(): Promise<void>;
}

const UNUSED = { paused: false, nextAt: null, lastAt: null, lastRunId: null, lastError: null };

const jobKey = (id: string, at: number): string => `schedule:${id}:${at}`;

function shown({ nextAt, ...schedule }: Stored): Schedule {
  return {
    ...schedule,
    nextTimes: nextAt === null ? [] : [nextAt, ...nextTimes(schedule, nextAt, TIMES_SHOWN - 1)],
  };
}

async function readAll(reader: Reader): Promise<Stored[]> {
  const rows = await allItems((paging) => reader.records.list<Stored>(SCHEDULES, paging));
  return rows.map((row) => row.value);
}

async function readOne(tx: Tx, id: string): Promise<Stored> {
  await tx.lock(SCHEDULES);
  const found = await tx.records.get<Stored>(SCHEDULES, id);
  if (found) return found;
  throw new CountersignError("not_found", "unknown_schedule", `There is no schedule ${quoted(id)}.`);
}

/** The row and its job change in one commit. */
async function write(tx: Tx, schedule: Stored, nextAt: number | null): Promise<Stored> {
  const { id } = schedule;
  if (nextAt !== schedule.nextAt) {
    if (schedule.nextAt !== null) await tx.jobs.remove(jobKey(id, schedule.nextAt));
    if (nextAt !== null)
      await tx.jobs.add({
        kind: SCHEDULE_JOB,
        key: jobKey(id, nextAt),
        runAt: nextAt,
        payload: { id, at: nextAt },
      });
  }
  await tx.records.put(SCHEDULES, id, { ...schedule, nextAt });
  return { ...schedule, nextAt };
}

async function remove(tx: Tx, { id, nextAt }: Stored): Promise<void> {
  if (nextAt !== null) await tx.jobs.remove(jobKey(id, nextAt));
  await tx.records.remove(SCHEDULES, id);
}

function requireOwn({ source, flow }: Stored): void {
  if (source === "api") return;
  const message = `This schedule is one of the triggers of ${flow}. Change it in the flow; here it can only be paused.`;
  throw new CountersignError("conflict", "schedule_in_file", message);
}

/** By the rules for a trigger in a flow file. */
function check({ flows, people }: Core, { flow: name, runAs, cron, timezone, inputs }: ScheduleSpec): void {
  const flow = flows.require(name);
  const code = "invalid_schedule";
  const fields: Record<string, string> = {};
  for (const { path, message } of flows.check({ ...flow, triggers: [{ cron, timezone, run_as: runAs }] })
    .errors) {
    if (path[0] === "triggers" && path[2] !== "inputs") fields[String(path[2] ?? "cron")] ??= message;
  }
  if (people.directory() && !people.directory()?.get(runAs))
    fields.run_as = `${quoted(runAs)} is not in the directory.`;
  const faults = Object.entries(fields).map(([field, message]) => `${field}: ${message}`);
  if (faults.length > 0) throw new CountersignError("invalid", code, faults.join(" "), fields);
  checkFields(flow.inputs, inputs, { what: `inputs for ${name}`, code, additional: flow.additional_inputs });
}

/** Numbered in the order written, so that one stays paused when its line is edited. */
function declared({ flows, config }: Core): Map<string, ScheduleSpec> {
  const entries = flows.list().flatMap(({ name, triggers = [] }) =>
    triggers
      .filter((trigger) => "cron" in trigger)
      .map(({ cron, timezone = config.timeZone, missed = "latest", run_as, inputs = {} }, index) => {
        return [
          `${name}-${index + 1}`,
          { flow: name, cron, timezone, missed, runAs: run_as, inputs },
        ] as const;
      }),
  );
  return new Map(entries);
}

export function createSchedules(core: Core): Schedules {
  const { store, clock, engine, log } = core;
  const admin = (actor: Actor) => core.people.requireAdmin(actor, "manage schedules");
  const upcoming = (schedule: Stored, after = clock.now()): number | null =>
    schedule.paused ? null : (nextTimes(schedule, Math.max(after, schedule.lastAt ?? 0), 1)[0] ?? null);

  /** A time that is due survives a change that leaves the timing alone. */
  function amend(tx: Tx, before: Stored, change: ScheduleChange): Promise<Stored> {
    const after = { ...before, ...change };
    const retimed = (["cron", "timezone", "paused"] as const).some((key) => after[key] !== before[key]);
    return write(tx, after, retimed ? upcoming(after) : before.nextAt);
  }

  function add(tx: Tx, schedule: Stored): Promise<Stored> {
    return write(tx, schedule, upcoming(schedule));
  }

  function audit(
    tx: Tx,
    type: string,
    actor: Actor,
    { id, flow, cron, timezone, runAs, inputs, paused }: Stored,
  ) {
    const detail = { schedule: id, cron, timezone, run_as: runAs, inputs, paused };
    tx.audit.append({ at: clock.now(), type, person: actor.id, channel: actor.channel, flow, detail });
  }

  /** Starts the run and moves the schedule on in one commit, so a time fires once whoever gets its job. */
  function fire(id: string, at: number, refused?: string): Promise<void> {
    return store.transaction(async (tx) => {
      await tx.lock(SCHEDULES);
      const schedule = await tx.records.get<Stored>(SCHEDULES, id);
      if (schedule?.nextAt !== at) return;
      const now = Math.max(clock.now(), at);
      const missed = shouldRun(schedule, at, now)
        ? undefined
        : "Its time was missed, and it says `missed: skip`.";
      const lastError = refused ?? missed ?? null;
      const { flow, inputs, runAs } = schedule;
      const request = { flow, inputs, actor: { id: runAs, channel: "trigger" as const } };
      const run = lastError
        ? undefined
        : await engine.startIn(tx, { ...request, idempotencyKey: jobKey(id, at) });
      await write(
        tx,
        { ...schedule, lastAt: now, lastRunId: run?.runId ?? null, lastError },
        upcoming(schedule, now),
      );
    });
  }

  store.handle<{ id: string; at: number }>(SCHEDULE_JOB, ({ id, at }) =>
    fire(id, at).catch((error) => {
      if (!(error instanceof CountersignError) || error.status >= 429) throw error;
      // Its flow or its requester has changed. That is shown with the schedule, which goes on.
      log.warn({ schedule: id }, `A schedule started no run: ${error.message}`);
      return fire(id, at, error.message);
    }),
  );

  let following = false;
  async function sync(): Promise<void> {
    if (!following) {
      following = true;
      core.flows.onChange(() =>
        sync().catch((err) => log.error({ err }, "The flows' schedules were not updated")),
      );
    }
    await store.transaction(async (tx) => {
      await tx.lock(SCHEDULES);
      const wanted = declared(core);
      // A node without the flows folder sees no file's flow, and must not take its schedules for gone.
      const seen = [...core.flows.entries(), ...core.flows.entries({ deleted: true })].map(
        ({ name }) => name,
      );
      for (const stored of await readAll(tx)) {
        if (stored.source !== "file" || !seen.includes(stored.flow)) continue;
        const spec = wanted.get(stored.id);
        wanted.delete(stored.id);
        if (!spec) await remove(tx, stored);
        else if (canonical({ ...stored, ...spec }) !== canonical(stored)) await amend(tx, stored, spec);
      }
      for (const [id, spec] of wanted) await add(tx, { id, source: "file", ...UNUSED, ...spec });
    });
  }

  return {
    sync,

    async list(actor, flow) {
      admin(actor);
      return (await readAll(store.read)).filter((schedule) => !flow || schedule.flow === flow).map(shown);
    },

    async create(spec, actor) {
      admin(actor);
      const defaults = {
        timezone: core.config.timeZone,
        missed: "latest" as const,
        runAs: actor.id,
        inputs: {},
      };
      const schedule: Stored = { id: newId("schedule"), source: "api", ...UNUSED, ...defaults, ...spec };
      check(core, schedule);
      return store.transaction(async (tx) => {
        audit(tx, "schedule_created", actor, schedule);
        return shown(await add(tx, schedule));
      });
    },

    async update(id, change, actor) {
      admin(actor);
      return store.transaction(async (tx) => {
        const before = await readOne(tx, id);
        const after = { ...before, ...change };
        // Pausing must work even when the rest is no longer valid.
        if (canonical({ ...after, paused: before.paused }) !== canonical(before)) {
          requireOwn(before);
          check(core, after);
        }
        audit(tx, "schedule_changed", actor, after);
        return shown(await amend(tx, before, change));
      });
    },

    async delete(id, actor) {
      admin(actor);
      await store.transaction(async (tx) => {
        const schedule = await readOne(tx, id);
        requireOwn(schedule);
        await remove(tx, schedule);
        audit(tx, "schedule_deleted", actor, schedule);
      });
    },
  };
}
