import { useState } from "preact/hooks";
import type { JsonObject } from "../../json.js";
import { send } from "../lib/api.js";
import { dateTime } from "../lib/format.js";
import { announce } from "../lib/live.js";
import { usePeople } from "../lib/people.js";
import { SETUP, useGet } from "../lib/resource.js";
import { useSession } from "../lib/session.js";
import type { Away } from "../lib/wire.js";
import { Button } from "../ui/button.js";
import { Confirm, Dialog } from "../ui/dialog.js";
import { Form } from "../ui/form.js";

export function StandIn() {
  const { id } = useSession();
  const [asking, setAsking] = useState(false);
  const people = usePeople();
  const away = useGet<{ away: Away | null }>("/api/away", { live: SETUP }).data?.away;
  const close = () => setAsking(false);
  const change = async (method: string, body?: JsonObject) => {
    await send(method, "/api/away", { body });
    announce();
    close();
  };
  const fields = {
    stand_in: people.field("Stand-in", id),
    until: { type: "string", format: "date", title: "Last day away" },
  };
  // The cover lasts to the end of that day, in the reader's own zone.
  const save = (values: JsonObject) =>
    change("PUT", { ...values, until: new Date(`${values.until}T23:59:59`).getTime() });

  return (
    <>
      <Button icon="person" small onClick={() => setAsking(true)}>
        {away ? `${people.nameOf(away.stand_in)} is standing in` : "Set a stand-in"}
      </Button>
      {asking && away && (
        <Confirm title="You are away" verb="I am back" action={() => change("DELETE")} onClose={close}>
          <p>
            {people.nameOf(away.stand_in)} decides in your place until {dateTime(away.until)}.
          </p>
        </Confirm>
      )}
      {asking && !away && (
        <Dialog title="Set a stand-in" onClose={close}>
          <p class="muted">
            They decide in your place while you are away, but never on a request of their own.
          </p>
          <Form fields={fields} verb="Hand over" onSubmit={save} onCancel={close} />
        </Dialog>
      )}
    </>
  );
}
