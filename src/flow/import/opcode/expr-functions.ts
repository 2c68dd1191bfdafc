// Expr's functions, as CEL. Each takes the translated arguments; `it` is the name that a predicate uses.

type Translate = (args: string[], it: string) => string;

const call =
  (name: string): Translate =>
  (args) =>
    `${name}(${args.join(", ")})`;
const method =
  (name: string): Translate =>
  ([subject, ...args]) =>
    `${subject}.${name}(${args.join(", ")})`;
const over =
  (name: string): Translate =>
  ([list, body], it) =>
    `${list}.${name}(${it}, ${body ?? it})`;
const [filter, map] = [over("filter"), over("map")];

/** Their second argument is evaluated for each item. */
export const TAKE_PREDICATE = new Set("filter map count any all none one sum find findLast".split(" "));

export const FUNCTIONS = new Map<string, [least: number, most: number, Translate]>([
  ["filter", [2, 2, filter]],
  ["map", [2, 2, map]],
  ["count", [1, 2, (args, it) => `size(${filter(args, it)})`]],
  ["any", [2, 2, over("exists")]],
  ["all", [2, 2, over("all")]],
  ["one", [2, 2, over("exists_one")]],
  ["none", [2, 2, (args, it) => `(!${over("exists")(args, it)})`]],
  ["sum", [1, 2, (args, it) => `sum(${args.length > 1 ? map(args, it) : args[0]})`]],
  ["find", [2, 2, (args, it) => `default(${filter(args, it)}[0], null)`]],
  ["findLast", [2, 2, (args, it) => `default(reverse(${filter(args, it)})[0], null)`]],
  ["len", [1, 1, call("size")]],
  ["first", [1, 1, ([list]) => `default(${list}[0], null)`]],
  ["last", [1, 1, ([list]) => `default(reverse(${list})[0], null)`]],
  ["take", [2, 2, ([list, count]) => `slice(${list}, 0, ${count})`]],
  ["concat", [2, 100, (lists) => `(${lists.join(" + ")})`]],
  ["mean", [1, 1, ([list], it) => `cel.bind(${it}, ${list}, sum(${it}) / size(${it}))`]],
  ["min", [1, 100, call("min")]],
  ["max", [1, 100, call("max")]],
  ["float", [1, 1, call("double")]],
  ["uniq", [1, 1, call("distinct")]],
  ["toJSON", [1, 1, call("toJson")]],
  ["fromJSON", [1, 1, call("fromJson")]],
  ["join", [1, 2, call("join")]],
  ["replace", [3, 3, call("replace")]],
  ["upper", [1, 1, method("upperAscii")]],
  ["lower", [1, 1, method("lowerAscii")]],
  ["trim", [1, 1, method("trim")]],
  ["split", [2, 2, method("split")]],
  ["indexOf", [2, 2, method("indexOf")]],
  ["hasPrefix", [2, 2, method("startsWith")]],
  ["hasSuffix", [2, 2, method("endsWith")]],
]);

for (const name of "abs ceil floor round int string keys values sort reverse flatten".split(" "))
  FUNCTIONS.set(name, [1, 1, call(name)]);
