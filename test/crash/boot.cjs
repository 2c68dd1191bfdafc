// Runs the bundle with the code that V8 compiled in an earlier life: loading is most of a short life's cost.
const { existsSync, readFileSync, writeFileSync } = require("node:fs");
const { Script } = require("node:vm");

const filename = process.argv[2];
const cache = `${filename}.cache`;
const cachedData = existsSync(cache) ? readFileSync(cache) : undefined;
const script = new Script(readFileSync(filename, "latin1"), { filename, cachedData });
process.on("message", ({ keepCode }) => keepCode && writeFileSync(cache, script.createCachedData()));
script.runInThisContext()(require);
