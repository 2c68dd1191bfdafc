import type { Reader } from "../store/types.js";
import type { Away } from "./types.js";

// One record for everybody, since every ticket that opens needs all of it.
export const AWAY = { collection: "away", key: "all" };

export async function absences(reader: Reader, now: number): Promise<Away[]> {
  const all = await reader.records.get<Away[]>(AWAY.collection, AWAY.key);
  return all?.filter((away) => away.until > now) ?? [];
}

export async function standIns(reader: Reader, now: number): Promise<Map<string, string>> {
  return new Map((await absences(reader, now)).map((away) => [away.person, away.standIn]));
}
