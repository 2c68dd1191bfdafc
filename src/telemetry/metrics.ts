import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import type { Models } from "../agent/models/types.js";
import type { Core } from "../core.js";
import { onEvents } from "./changes.js";

const [MINUTE, HOUR, DAY] = [60, 3_600, 86_400];
const DECISION_BUCKETS = [10, MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 4 * HOUR, DAY, 3 * DAY, 7 * DAY];
const MODEL_BUCKETS = [0.25, 0.5, 1, 2, 5, 10, 30, 60];
const MOST_LABEL_VALUES = 100;

export interface Metrics {
  contentType: string;
  /** In Prometheus's text format. */
  read(): Promise<string>;
}

/** Flows and models can be named while the service runs, and each name would be a series for good. */
function bounded(): (name: string) => string {
  const known = new Set<string>();
  return (name) => {
    if (known.size < MOST_LABEL_VALUES) known.add(name);
    return known.has(name) ? name : "(other)";
  };
}

function countRuns({ engine, approvals }: Core, registers: Registry[]): void {
  const flowLabel = bounded();
  const started = new Counter({
    name: "countersign_runs_started_total",
    help: "Runs started.",
    labelNames: ["flow"],
    registers,
  });
  const ended = new Counter({
    name: "countersign_runs_ended_total",
    help: "Runs ended, by how.",
    labelNames: ["flow", "status"],
    registers,
  });
  const doubts = new Counter({
    name: "countersign_effects_in_doubt_total",
    help: "Effects that a crash or a restore left for a person to check.",
    registers,
  });
  const decisions = new Histogram({
    name: "countersign_time_to_decision_seconds",
    help: "From a ticket's opening to the decision that settled it.",
    labelNames: ["kind", "outcome"],
    buckets: DECISION_BUCKETS,
    registers,
  });

  approvals.observe(({ kind, status, settlement, createdAt, settledAt = createdAt }) => {
    if (settlement?.by)
      decisions.observe({ kind, outcome: status }, Math.max(0, settledAt - createdAt) / 1000);
  });
  onEvents(engine, (event, { flow }) => {
    if (event.type === "run_started" || event.type === "run_forked") started.inc({ flow: flowLabel(flow) });
    if (event.type === "run_ended") ended.inc({ flow: flowLabel(flow), status: event.status });
    if (event.type === "ticket_opened" && event.purpose === "crash") doubts.inc();
  });
}

function countModelCalls(models: Models, registers: Registry[]): void {
  const modelLabel = bounded();
  const seconds = new Histogram({
    name: "countersign_model_call_seconds",
    help: "Each attempt at a model, whether or not it failed.",
    labelNames: ["model"],
    buckets: MODEL_BUCKETS,
    registers,
  });
  const errors = new Counter({
    name: "countersign_model_errors_total",
    help: "Attempts at a model that failed.",
    labelNames: ["model", "code"],
    registers,
  });
  const tokens = new Counter({
    name: "countersign_model_tokens_total",
    help: "Tokens used. Input includes cached, and output includes thinking.",
    labelNames: ["model", "type"],
    registers,
  });
  models.observe((observation) => {
    const model = modelLabel(observation.model);
    seconds.observe({ model }, observation.ms / 1000);
    if ("failure" in observation) return errors.inc({ model, code: observation.failure });
    for (const type of ["input", "output", "cached", "thinking"] as const)
      tokens.inc({ model, type }, Math.max(0, observation.usage[`${type}Tokens`]));
  });
}

/** Read from the store at each scrape, so they are right after a restart and the same on every node. */
async function gauges({ store, outbox, clock }: Core): Promise<Registry> {
  const registry = new Registry();
  const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
    new Gauge({ name: `countersign_${name}`, help, labelNames, registers: [registry] });
  const [open, backlog] = await Promise.all([store.read.tickets.countOpen(), store.read.jobs.backlog()]);
  const lagOf = (...kinds: string[]): number =>
    Math.max(
      0,
      ...backlog.filter(({ kind }) => kinds.includes(kind)).map((jobs) => clock.now() - jobs.oldestDueAt),
    ) / 1000;

  gauge("open_tickets", "Tickets that wait for somebody.").set(open);
  const due = gauge("jobs_due", "Jobs whose time has come, and that have not finished.", "kind");
  const jobLag = gauge("job_lag_seconds", "The age of the oldest of those.", "kind");
  for (const jobs of backlog) {
    due.set({ kind: jobs.kind }, jobs.due);
    jobLag.set({ kind: jobs.kind }, lagOf(jobs.kind));
  }
  const outboxLag = gauge(
    "outbox_lag_seconds",
    "The age of the oldest card or message not yet delivered.",
    "channel",
  );
  const connected = gauge("channel_connected", "1 while this node is in touch with the channel.", "channel");
  for (const each of outbox.channels()) {
    const channel = each.name;
    outboxLag.set({ channel }, lagOf(`card_${channel}`, `say_${channel}`));
    connected.set({ channel }, Number(each.health().connected));
  }
  return registry;
}

let ofProcess: Registry | undefined;

/** Their monitors cannot be stopped, so they start once, and only when somebody asks. */
function processMetrics(): Registry {
  if (!ofProcess) {
    ofProcess = new Registry();
    collectDefaultMetrics({ register: ofProcess });
  }
  return ofProcess;
}

export function createMetrics(core: Core, models: Models): Metrics {
  const counted = new Registry();
  countRuns(core, [counted]);
  countModelCalls(models, [counted]);
  return {
    contentType: counted.contentType,
    read: async () => Registry.merge([await gauges(core), counted, processMetrics()]).metrics(),
  };
}
