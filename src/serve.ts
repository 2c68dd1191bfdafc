import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { type App, type AppOptions, openApp } from "./app.js";
import type { Config } from "./config.js";
import { CountersignError, messageOf } from "./errors.js";
import { adkRoutes } from "./http/adk/index.js";
import { chatRoutes } from "./http/chat.js";
import { scheduleRoutes } from "./http/schedules.js";
import { createHttpApp, type HttpApp } from "./http/server.js";

export interface Service {
  app: App;
  http: HttpApp;
  /** Where this machine reaches it. */
  url: string;
  /** Finishes what is in hand. */
  close(): Promise<void>;
}

export async function serve(config: Config, options?: AppOptions): Promise<Service> {
  const app = await openApp(config, options);
  const http = createHttpApp(app, {
    webhooks: app.chats.flatMap((chat) => chat.router ?? []),
    routes: [...chatRoutes(app, app.agents), ...adkRoutes(app, app.agents), ...scheduleRoutes(app.triggers)],
  });
  const server = createServer(http.handler);
  const close = async (): Promise<void> => {
    server.close();
    await http.close();
    server.closeAllConnections();
    await app.close();
  };
  try {
    // The port first: if it is taken, nothing has been set going.
    const url = await listen(server, config);
    await app.start();
    return { app, http, url, close };
  } catch (error) {
    await close();
    throw error;
  }
}

async function listen(server: Server, { host, port }: Config): Promise<string> {
  try {
    await once(server.listen({ host, port, backlog: 2048 }), "listening");
  } catch (error) {
    const taken = (error as NodeJS.ErrnoException).code === "EADDRINUSE";
    const why = taken
      ? "another program is using that port. Stop it, or set PORT"
      : `${messageOf(error)}. Check HOST and PORT`;
    throw new CountersignError("unavailable", "cannot_listen", `Cannot listen on ${host}:${port}: ${why}.`);
  }
  const bound = server.address() as AddressInfo;
  const address = { "0.0.0.0": "127.0.0.1", "::": "::1" }[bound.address] ?? bound.address;
  return `http://${address.includes(":") ? `[${address}]` : address}:${bound.port}`;
}
