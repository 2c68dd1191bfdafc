export const WEEKDAYS = {
  MON: "Monday",
  TUE: "Tuesday",
  WED: "Wednesday",
  THU: "Thursday",
  FRI: "Friday",
  SAT: "Saturday",
  SUN: "Sunday",
};
export const LAST_DAY = "L";

type Weekday = keyof typeof WEEKDAYS;
type Days =
  | { repeat: "daily" | "weekdays" }
  | { repeat: "weekly"; weekday: Weekday }
  | { repeat: "monthly"; day: string };

/** A schedule that can be said without cron. `time` is as a browser's picker has it: 09:30. */
export type Rhythm = Days & { time: string };

const AT_ONE_TIME = /^(\d\d?)\s+(\d\d?)\s+(\S+)\s+\*\s+(\S+)$/;

function daysOf(day: string, weekday: string): Days | undefined {
  if (day !== "*")
    return weekday === "*" && /^(\d+|L)$/.test(day)
      ? { repeat: "monthly", day: day.replace(/^0/, "") }
      : undefined;
  if (weekday === "*") return { repeat: "daily" };
  if (weekday === "1-5" || weekday === "MON-FRI") return { repeat: "weekdays" };
  // Sunday is both 0 and 7.
  const written = weekday === "0" ? "7" : weekday;
  const names = Object.keys(WEEKDAYS) as Weekday[];
  const name = names.find((each, index) => written === each || written === String(index + 1));
  return name && { repeat: "weekly", weekday: name };
}

export function rhythmOf(cron: string): Rhythm | undefined {
  const [, minute = "", hour = "", day = "", weekday = ""] =
    AT_ONE_TIME.exec(cron.trim().toUpperCase()) ?? [];
  const days = daysOf(day, weekday);
  return days && { ...days, time: `${hour.padStart(2, "0")}:${minute.padStart(2, "0")}` };
}

function spell(days: Days): { cron: string; words: string } {
  switch (days.repeat) {
    case "daily":
      return { cron: "* * *", words: "Every day" };
    case "weekdays":
      return { cron: "* * MON-FRI", words: "Monday to Friday" };
    case "weekly":
      return { cron: `* * ${days.weekday}`, words: `Every ${WEEKDAYS[days.weekday]}` };
    case "monthly": {
      const day = days.day === LAST_DAY ? "The last day" : `Day ${days.day}`;
      return { cron: `${days.day} * *`, words: `${day} of each month` };
    }
  }
}

export function cronOf(rhythm: Rhythm): string {
  const [hour, minute] = rhythm.time.split(":").map(Number);
  return `${minute} ${hour} ${spell(rhythm).cron}`;
}

/** The common schedules in words, such as "Every Monday at 9:00". The others have none. */
export function cronInWords(cron: string): string | undefined {
  const rhythm = rhythmOf(cron);
  return rhythm && `${spell(rhythm).words} at ${rhythm.time.replace(/^0/, "")}`;
}
