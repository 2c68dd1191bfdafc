import type { Reader } from "../store/types.js";
import type { Away } from "./types.js";

// One record for everybody, since every ticket that opens needs all of it.
export const AWAY = { collection: "away", key: "all" };

export async function absences(reader: Reader, now: number): Promise<Away[]> {
  const all = await reader.records.get<Away[]>(AWAY.collection, AWAY.key);
  return all?.filter((away) => away.until > now) ?? [];
}

const NOBODY: ReadonlyMap<string, string> = new Map();

export function standInsOf(away: Away[]): ReadonlyMap<string, string> {
  return away.length === 0 ? NOBODY : new Map(away.map(({ person, standIn }) => [person, standIn]));
}
