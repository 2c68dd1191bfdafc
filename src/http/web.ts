import { readFile } from "node:fs/promises";
import { extname } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { RequestHandler } from "express";
import { CountersignError } from "../errors.js";
import { onlyReads } from "./guards.js";

/** The same place from src/http and from dist/http. */
const BUILT = new URL("../../dist/web/", import.meta.url);
const PAGE = /^\/((inbox|insight|sign-in|requests\/[^/]+|(runs|flows)(\/[^/]+)?|admin(\/.+)?)\/?)?$/;
const FILE = /^\/(assets\/)?[\w-][\w.-]*\.\w+$/;

interface WebFile {
  plain: Buffer;
  zipped: Buffer;
}

/** The browser app. It holds no data, so it needs no sign-in. */
export function webApp(): RequestHandler {
  const assets = new Map<string, WebFile>();

  async function load(name: string): Promise<WebFile | undefined> {
    const plain = await readFile(new URL(name, BUILT)).catch(() => undefined);
    return plain && { plain, zipped: await promisify(gzip)(plain) };
  }

  return async (req, res, next) => {
    const isPage = PAGE.test(req.path);
    if (!onlyReads(req) || !(isPage || FILE.test(req.path))) return next();
    const name = isPage ? "index.html" : req.path.slice(1);
    const file = assets.get(name) ?? (await load(name));
    if (!file && isPage) {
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
  };
}
