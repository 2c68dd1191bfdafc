import { readFile } from "node:fs/promises";
import { extname } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { Request, RequestHandler, Response } from "express";
import { CountersignError } from "../errors.js";
import { onlyReads } from "./guards.js";

/** The same place from src/http and from dist/http. */
const BUILT = new URL("../../dist/web/", import.meta.url);
const PAGE = /^\/((inbox|insight|sign-in|requests\/[^/]+|(runs|flows)(\/[^/]+)?|admin(\/.+)?)\/?)?$/;
const INDEX = "index.html";
const FILE = /^\/(assets\/)?[\w-][\w.-]*\.\w+$/;

interface WebFile {
  plain: Buffer;
  zipped: Buffer;
}

/** A person who mistyped an address, as against a program, which gets every error as JSON. */
const isLostReader = (req: Request): boolean =>
  req.get("sec-fetch-dest") === "document" && !req.path.startsWith("/api/");

/** The browser app. It holds no data, so it needs no sign-in. `lost` is for what no route has taken. */
export function webApp(): Record<"pages" | "lost", RequestHandler> {
  const assets = new Map<string, WebFile>();

  async function load(name: string): Promise<WebFile | undefined> {
    const plain = await readFile(new URL(name, BUILT)).catch(() => undefined);
    return plain && { plain, zipped: await promisify(gzip)(plain) };
  }

  async function send(name: string, req: Request, res: Response, next: () => void): Promise<void> {
    const file = assets.get(name) ?? (await load(name));
    if (!file && name === INDEX) {
      throw new CountersignError(
        "unavailable",
        "web_not_built",
        "The web app is not built. Run `npm run build`.",
      );
    }
    if (!file) return next();
    // An asset's name holds its hash, so it never changes.
    const isAsset = name.startsWith("assets/");
    if (isAsset) assets.set(name, file);
    res.type(extname(name)).vary("Accept-Encoding");
    res.setHeader("Cache-Control", isAsset ? "public, max-age=31536000, immutable" : "no-cache");
    const zipped = req.acceptsEncodings("gzip");
    if (zipped) res.setHeader("Content-Encoding", "gzip");
    res.send(zipped ? file.zipped : file.plain);
  }

  return {
    pages(req, res, next) {
      const isPage = PAGE.test(req.path);
      if (!onlyReads(req) || !(isPage || FILE.test(req.path))) return next();
      return send(isPage ? INDEX : req.path.slice(1), req, res, next);
    },
    lost: (req, res, next) =>
      onlyReads(req) && isLostReader(req) ? send(INDEX, req, res.status(404), next) : next(),
  };
}
