// Loaded before the service, which has no hook for tests. It wraps the database driver, to die on one
// side of a commit, and Date.now, so that the clock can jump.
const { writeSync } = require("node:fs");

/** `{ side, holding, skip }`: the first commit, after `skip` others, whose statements match `holding`. */
let aim;
const marked = new WeakSet();

function die() {
  writeSync(1, "tripped\n");
  process.kill(process.pid, "SIGKILL");
}

/** Dies before the commit that is aimed at, or gives true if the caller is to die after it. */
function watch(connection, text, values) {
  if (!aim) return false;
  if (/^BEGIN\b/.test(text)) marked.delete(connection);
  const writes = /\b(INSERT|UPDATE|DELETE|put_job)\b/i.test(text);
  if (writes && new RegExp(aim.holding).test(`${text} ${values}`)) marked.add(connection);
  if (!/\bCOMMIT\b/i.test(text) || !marked.delete(connection) || aim.skip-- > 0) return false;
  if (aim.side === "before") die();
  return true;
}

function wrapSqlite() {
  const Database = require("better-sqlite3");
  const statement = Object.getPrototypeOf(new Database(":memory:").prepare("SELECT 1"));
  for (const name of ["run", "all", "get"]) {
    const original = statement[name];
    statement[name] = function (...values) {
      const fatal = watch(this.database, this.source, values);
      const result = original.apply(this, values);
      if (fatal) die();
      return result;
    };
  }
}

function wrapPostgres() {
  const { prototype } = require("pg").Connection;
  const { parse, bind } = prototype;
  const texts = new Map();
  prototype.parse = function (statement) {
    texts.set(statement.name ?? "", statement.text);
    return parse.call(this, statement);
  };
  prototype.bind = function (portal) {
    const fatal = watch(this, texts.get(portal.statement ?? ""), portal.values);
    if (fatal) this.prependOnceListener("readyForQuery", die);
    return bind.call(this, portal);
  };
}

(process.env.DATABASE_URL ? wrapPostgres : wrapSqlite)();

const realNow = Date.now;
let ahead = 0;
Date.now = () => realNow() + ahead;
process.on("message", ({ start, jump = 0 }) => {
  aim ??= start?.aim;
  ahead += jump;
  setImmediate(() => process.send("done"));
});
// Leaves no service behind a harness that was itself killed.
process.on("disconnect", () => process.kill(process.pid, "SIGKILL"));
