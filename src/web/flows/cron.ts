const DAYS = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const AT_ONE_TIME = /^(\d\d?) (\d\d?) (\S+) \* (\S+)$/;

function daysOf(day: string, weekday: string): string | undefined {
  if (day !== "*")
    return weekday === "*" && /^\d+$/.test(day) ? `Day ${Number(day)} of each month` : undefined;
  if (weekday === "*") return "Every day";
  if (weekday === "1-5" || weekday === "MON-FRI") return "Monday to Friday";
  const name = DAYS.find((each, index) => [String(index), each.slice(0, 3).toUpperCase()].includes(weekday));
  return name && `Every ${name}`;
}

/** The common schedules in words, such as "Every Monday at 9:00". The others have none. */
export function cronInWords(cron: string): string | undefined {
  const [, minute, hour, day = "", weekday = ""] = AT_ONE_TIME.exec(cron.trim().toUpperCase()) ?? [];
  const days = daysOf(day, weekday);
  return minute && days && `${days} at ${Number(hour)}:${minute.padStart(2, "0")}`;
}
