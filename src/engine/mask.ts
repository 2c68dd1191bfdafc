import { isObject, type Json } from "../json.js";

/** Cuts the secrets out of a value, in the spellings in which another system is likely to echo them. */
export function masker(secrets: Record<string, string>): <T extends Json>(value: T) => T {
  const spellings = Object.entries(secrets)
    .flatMap(([name, secret]) => {
      const encoded = [
        encodeURIComponent(secret.toWellFormed()),
        Buffer.from(secret).toString("base64").replace(/=+$/, ""),
      ];
      const all = [secret, secret.trim(), JSON.stringify(secret).slice(1, -1), ...encoded];
      return all.filter(Boolean).map((spelling) => [spelling, `[secret ${name}]`] as const);
    })
    .sort(([a], [b]) => b.length - a.length);
  if (spellings.length === 0) return (value) => value;

  const maskText = (text: string): string => {
    // Split first, so that one secret's label is never searched for another.
    const cut = (part: string, from: number): string => {
      const [spelling, label] = spellings[from] ?? [];
      return spelling === undefined
        ? part
        : part
            .split(spelling)
            .map((piece) => cut(piece, from + 1))
            .join(label);
    };
    return cut(text, 0);
  };
  const mask = (value: Json): Json => {
    if (typeof value === "string") return maskText(value);
    if (typeof value === "number")
      return spellings.find(([spelling]) => spelling === String(value))?.[1] ?? value;
    if (Array.isArray(value)) return value.map(mask);
    if (!isObject(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [maskText(key), mask(item)]));
  };
  return mask as <T extends Json>(value: T) => T;
}
