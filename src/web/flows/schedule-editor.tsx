import type { Fields, JsonSchema } from "../../flow/types.js";
import type { JsonObject } from "../../json.js";
import { post, send } from "../lib/api.js";
import { READER_ZONE } from "../lib/format.js";
import { usePeople } from "../lib/people.js";
import { useSession } from "../lib/session.js";
import type { Flow, Schedule } from "../lib/wire.js";
import { Dialog } from "../ui/dialog.js";
import { Form } from "../ui/form.js";
import { cronOf, LAST_DAY, type Rhythm, rhythmOf, WEEKDAYS } from "./cron.js";
import { inputsField } from "./inputs.js";

const choice = (title: string, names: Record<string, string>): JsonSchema => ({
  title,
  enum: Object.keys(names),
  enumNames: Object.values(names),
});

const REPEAT = choice("Repeat", {
  daily: "Daily",
  weekdays: "On weekdays",
  weekly: "Weekly",
  monthly: "Monthly",
  cron: "By a cron expression",
});
const DATES = Object.fromEntries(Array.from({ length: 31 }, (_, index) => [index + 1, String(index + 1)]));
const TIME = { type: "string", format: "time-of-day", title: "Time" };

/** What each way of repeating asks for. */
const WHEN: Record<string, Fields> = {
  daily: { time: TIME },
  weekdays: { time: TIME },
  weekly: { weekday: choice("Day of the week", WEEKDAYS), time: TIME },
  monthly: {
    day: {
      ...choice("Day of the month", { ...DATES, [LAST_DAY]: "The last day" }),
      description: "A month without that day is left out.",
    },
    time: TIME,
  },
  cron: {
    cron: {
      type: "string",
      title: "Cron expression",
      description: "Minute, hour, day, month, weekday. 0 9 1,15 * * is the 1st and the 15th at 9:00.",
      examples: ["0 9 1,15 * *"],
    },
  },
};

const FIRST_CHOICES = { repeat: "weekly", weekday: "MON", day: "1", time: "09:00" };

export function ScheduleEditor(props: { flow: Flow; schedule?: Schedule; onClose(): void }) {
  const { flow, schedule, onClose } = props;
  const { id } = useSession();
  const people = usePeople();
  const fields = (chosen: (name: string) => string): Fields => ({
    repeat: REPEAT,
    ...WHEN[chosen("repeat")],
    timezone: { type: "string", title: "Time zone" },
    missed: choice("After downtime", { latest: "Make up for it once", skip: "Skip what was missed" }),
    run_as: people.field("In the name of"),
    ...inputsField(flow),
  });
  const { cron, timezone = READER_ZONE, missed = "latest", run_as = id, inputs = {} } = schedule ?? {};
  const when = cron && { cron, ...(rhythmOf(cron) ?? { repeat: "cron" }) };
  const save = async ({ repeat, weekday, day, time, ...body }: JsonObject) => {
    if (repeat !== "cron") body.cron = cronOf({ repeat, weekday, day, time } as Rhythm);
    if (schedule) await send("PATCH", `/api/schedules/${encodeURIComponent(schedule.id)}`, { body });
    else await post("/api/schedules", { ...body, flow: flow.name });
    onClose();
  };
  return (
    <Dialog title={schedule ? "Edit the schedule" : "New schedule"} onClose={onClose}>
      <Form
        fields={fields}
        values={{ ...FIRST_CHOICES, ...when, timezone, missed, run_as, inputs }}
        verb="Save"
        onSubmit={save}
        onCancel={onClose}
      />
    </Dialog>
  );
}
