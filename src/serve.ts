import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { type App, type AppOptions, openApp } from "./app.js";
import type { Config } from "./config.js";
import { CountersignError, messageOf } from "./errors.js";
import { leaveAddress } from "./http/address.js";
import { createHttpApp, type HttpApp } from "./http/server.js";
import { gatewayRoutes } from "./mcp/gateway/route.js";
import { mcpServerRoute } from "./mcp/server/index.js";

export interface Service {
  app: App;
  http: HttpApp;
  /** Where this machine reaches it. */
  url: string;
  /** Finishes what is in hand. */
  close(): Promise<void>;
}

export function openHttp(app: App): HttpApp {
  return createHttpApp(app, {
    webhooks: app.chats.flatMap((chat) => chat.router ?? []),
    routes: [mcpServerRoute(app), ...gatewayRoutes(app, app.mcp)],
  });
}

export async function serve(config: Config, options?: AppOptions): Promise<Service> {
  const app = await openApp(config, options);
  const http = openHttp(app);
  const server = createServer(http.handler);
  let forgetAddress = (): void => {};
  const close = async (): Promise<void> => {
    forgetAddress();
    server.close();
    await http.close();
    server.closeAllConnections();
    await app.close();
  };
  try {
    // The port first: if it is taken, nothing has been set going.
    const url = await listen(server, config);
    await app.start();
    forgetAddress = leaveAddress(config.dataDir, url, "service");
    return { app, http, url, close };
  } catch (error) {
    await close();
    throw error;
  }
}

export async function listen(server: Server, { host, port }: Pick<Config, "host" | "port">): Promise<string> {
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
