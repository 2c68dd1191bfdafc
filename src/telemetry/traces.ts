import { type Context, ROOT_CONTEXT, type Span, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import type { Models } from "../agent/models/types.js";
import type { Core } from "../core.js";
import type { Run, StepFailure } from "../engine/types.js";
import { onEvents } from "./changes.js";

/** A loop can have 100,000 passes, which no trace viewer can show. */
const MOST_STEP_SPANS = 1_000;

// Asked for each time, so that an SDK may be registered at any moment. Without one, its spans do nothing.
const tracer = () => trace.getTracer("countersign");

function end(span: Span, at: number, status: string, error: StepFailure | null | undefined): void {
  span.setAttribute("countersign.status", status);
  if (status === "failed")
    span.setAttribute("error.type", error?.code ?? "failed").setStatus({ code: SpanStatusCode.ERROR });
  span.end(new Date(at));
}

function startRunSpan(run: Run, parent: Context): Span {
  const attributes = {
    "countersign.run.id": run.id,
    "countersign.flow": run.flow,
    "countersign.channel": run.origin.channel,
  };
  return tracer().startSpan(`run ${run.flow}`, { startTime: new Date(run.createdAt), attributes }, parent);
}

/**
 * A pause holds no span, and a run may end on another node a week later. So a request's whole trace
 * is made when it ends, from the stored times. Gives the way to wait for traces that are being made.
 */
export function traceRuns({ engine, store, log }: Core): () => Promise<unknown> {
  const making = new Set<Promise<void>>();

  async function finish(span: Span, run: Run, budget: { left: number }): Promise<void> {
    const within = [{ path: "", context: trace.setSpan(ROOT_CONTEXT, span) }];
    for (const step of await engine.steps(run.id)) {
      const { path, status, endedAt = run.updatedAt, startedAt = endedAt } = step;
      if (status === "pending" || status === "skipped" || budget.left-- <= 0) continue;
      // Each container is followed by what it holds.
      while (within.length > 1 && !path.startsWith(`${within[0]?.path}[`)) within.shift();
      const attributes = {
        "countersign.run.id": run.id,
        "countersign.step.path": path,
        "countersign.step.kind": step.kind,
        "countersign.step.attempts": step.attempts,
      };
      const own = tracer().startSpan(
        `step ${step.id}`,
        { startTime: new Date(startedAt), attributes },
        within[0]?.context,
      );
      const context = trace.setSpan(ROOT_CONTEXT, own);
      within.unshift({ path, context });
      const child = step.childRunId && (await store.read.runs.get(step.childRunId));
      if (child) await finish(startRunSpan(child, context), child, budget);
      end(own, endedAt, status, step.error);
    }
    if (budget.left < 0) span.setAttribute("countersign.steps_left_out", true);
    end(span, run.updatedAt, run.status, (await engine.view(run.id)).error);
  }

  onEvents(
    engine,
    (event, run) => {
      if (event.type !== "run_ended") return;
      const span = startRunSpan(run, ROOT_CONTEXT);
      if (!span.isRecording()) return;
      const made = finish(span, run, { left: MOST_STEP_SPANS })
        .catch((err) => log.warn({ err, run: run.id }, "Could not trace a run"))
        .finally(() => making.delete(made));
      making.add(made);
    },
    ({ run: { parent, status } }) => !parent && status !== "running" && status !== "waiting",
  );
  return () => Promise.all(making);
}

/** A span for each attempt, with the names of OpenTelemetry's conventions for generative AI. */
export function traceModels(models: Models): void {
  models.observe((observation) => {
    const { model, ms } = observation;
    const now = Date.now();
    const attributes = { "gen_ai.operation.name": "chat", "gen_ai.request.model": model };
    const options = { kind: SpanKind.CLIENT, startTime: new Date(now - ms), attributes };
    const span = tracer().startSpan(`chat ${model}`, options, ROOT_CONTEXT);
    if ("failure" in observation) {
      span.setAttribute("error.type", observation.failure).setStatus({ code: SpanStatusCode.ERROR });
    } else {
      const { inputTokens, outputTokens } = observation.usage;
      span.setAttributes({
        "gen_ai.usage.input_tokens": inputTokens,
        "gen_ai.usage.output_tokens": outputTokens,
      });
    }
    span.end(new Date(now));
  });
}
