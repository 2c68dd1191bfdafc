import type { RequestListener } from "node:http";
import express, { type Request, type Router } from "express";
import type { Planner } from "../agent/planner/index.js";
import type { Agents } from "../agent/types.js";
import type { Core } from "../core.js";
import { CountersignError } from "../errors.js";
import { quoted } from "../text/near.js";
import type { Triggers } from "../triggers/index.js";
import type { Vault } from "../vault/vault.js";
import { adkRoutes } from "./adk/index.js";
import { Changes } from "./changes.js";
import { chatRoutes } from "./chat.js";
import { createDispatcher } from "./dispatch.js";
import { sendFailures } from "./failures.js";
import { checkSource, securityHeaders } from "./guards.js";
import type { Method, Route } from "./route.js";
import { auditRoutes } from "./routes/audit.js";
import { callerRoutes } from "./routes/caller.js";
import { diagramRoutes } from "./routes/diagrams.js";
import { eventRoutes } from "./routes/events.js";
import { fileRoutes } from "./routes/files.js";
import { flowRoutes } from "./routes/flows.js";
import { insightRoutes } from "./routes/insight.js";
import { ledgerRoutes } from "./routes/ledgers.js";
import { metricsRoutes } from "./routes/metrics.js";
import { operationRoutes } from "./routes/operations.js";
import { peopleRoutes } from "./routes/people.js";
import { planRoutes } from "./routes/plans.js";
import { previewRoutes } from "./routes/preview.js";
import { runRoutes } from "./routes/runs.js";
import { secretRoutes } from "./routes/secrets.js";
import { statusRoutes } from "./routes/status.js";
import { ticketRoutes } from "./routes/tickets.js";
import { scheduleRoutes } from "./schedules.js";
import { type Capacity, Traffic } from "./traffic.js";
import { webApp } from "./web.js";

interface HttpDeps extends Core {
  vault: Vault;
  agents: Agents;
  planner: Planner;
  triggers: Triggers;
  fileProblems(): string[];
}

interface HttpOptions {
  /** The channels' signed webhooks. They read their own bodies, and are exempt from local mode's guards. */
  webhooks?: Router[];
  /** Those of front doors that are built on this one. */
  routes?: Route[];
  capacity?: Partial<Capacity>;
}

export interface HttpApp {
  handler: RequestListener;
  routes: readonly Route[];
  /** Refuses new requests, ends streams and long polls, and waits (up to 10 s) for those in hand. */
  close(): Promise<void>;
}

export function createHttpApp(deps: HttpDeps, options: HttpOptions = {}): HttpApp {
  const traffic = new Traffic(options.capacity);
  const changes = new Changes(deps);
  const dispatcher = createDispatcher(deps, traffic);
  const routes: Route[] = [
    ...statusRoutes(deps, changes),
    ...chatRoutes(deps, deps.agents),
    ...adkRoutes(deps, deps.agents),
    ...scheduleRoutes(deps.triggers),
    ...metricsRoutes(deps, deps.agents.models),
    ...planRoutes(deps, deps.planner),
    ...(options.routes ?? []),
    ...runRoutes(deps),
    ...ticketRoutes(deps),
    ...callerRoutes(deps, deps.agents.models),
    ...peopleRoutes(deps),
    ...fileRoutes(deps),
    ...flowRoutes(deps),
    ...previewRoutes(deps),
    ...diagramRoutes(deps),
    ...ledgerRoutes(deps),
    ...auditRoutes(deps),
    ...insightRoutes(deps),
    ...eventRoutes(deps, changes),
    ...secretRoutes(deps),
    ...operationRoutes(deps, () => routes),
  ];

  const web = webApp();
  const app = express().disable("x-powered-by").disable("etag");
  app.use(securityHeaders(deps.config), (req, res, next) => {
    // A busy service is still alive, and must not be restarted for it.
    if (req.path !== "/healthz") traffic.admit(res);
    next();
  });
  for (const webhook of options.webhooks ?? []) app.use(webhook);
  for (const route of routes) {
    app[route.method.toLowerCase() as Lowercase<Method>](route.path, dispatcher.handlerFor(route));
  }
  app.use((req, _res, next) => {
    checkSource(deps.config, req);
    next();
  }, web.pages);
  for (const path of new Set(routes.map((route) => route.path))) {
    const allowed = routes.flatMap((route) => (route.path === path ? route.method : [])).join(", ");
    app.all(path, (req, res) => {
      const detail = `This route takes ${allowed}, not ${req.method}.`;
      res.status(405).set("Allow", allowed).json({ detail, code: "wrong_method" });
    });
  }
  app.use(web.lost, (req: Request) => {
    const message = `There is no route ${req.method} ${quoted(req.path)}. /openapi.json lists them all.`;
    throw new CountersignError("not_found", "unknown_route", message);
  });
  app.use(sendFailures(deps.log));

  return {
    handler: app,
    routes,
    async close() {
      await traffic.close();
      dispatcher.close();
      changes.close();
    },
  };
}
