import { useEffect, useRef, useState } from "preact/hooks";
import { awaited } from "../../approvals/format.js";
import type { JsonObject } from "../../json.js";
import { post } from "../lib/api.js";
import { usePeople } from "../lib/people.js";
import { useSession } from "../lib/session.js";
import type { Flow, Forecast } from "../lib/wire.js";
import { Form } from "../ui/form.js";
import { Panel } from "../ui/page.js";
import { Notice } from "../ui/states.js";
import { inputsField } from "./inputs.js";

export function Preview({ flow }: { flow: Flow }) {
  const { id, admin, directory } = useSession();
  const people = usePeople();
  const [forecast, setForecast] = useState<Forecast>();
  const requester =
    admin && directory ? { requester: { ...people.field("Requester"), default: id } } : undefined;
  const answer = useRef<HTMLDivElement>(null);
  // On a phone the answer lies below the form, out of sight.
  useEffect(() => {
    if (forecast) answer.current?.scrollIntoView({ block: "nearest" });
  }, [forecast]);
  const ask = async (values: JsonObject) => {
    setForecast(undefined);
    setForecast(await post(`/api/flows/${flow.name}/preview`, { inputs: {}, ...values }));
  };
  return (
    <div class="columns">
      <Panel title="Trial inputs">
        <Form fields={{ ...requester, ...inputsField(flow) }} verb="Find out" onSubmit={ask} />
      </Panel>
      <Panel title="Who would be asked">
        <div class="stack" role="status" ref={answer}>
          {forecast ? (
            <Stages forecast={forecast} />
          ) : (
            <p class="muted">Try some values. Nothing is stored, and nobody is told.</p>
          )}
        </div>
      </Panel>
    </div>
  );
}

function Stages({ forecast: { tickets, status, note } }: { forecast: Forecast }) {
  const sure = status === "completed";
  const saidAbove = tickets.some(({ problem }) => problem && problem === note);
  return (
    <>
      {sure && !tickets.length && <Notice tone="good">Nobody. This would go straight through.</Notice>}
      <ol class="timeline bare">
        {tickets.map(({ step, title, people, needed, problem }) => {
          const names = Object.fromEntries(people.map(({ id, name }) => [id, name]));
          return (
            <li key={step} class={problem ? "bad" : "info"}>
              <p class="strong">{title}</p>
              <p>
                {problem ??
                  `Waits for ${awaited({ needed, votes: [], waitingOn: Object.keys(names), names })}`}
              </p>
            </li>
          );
        })}
      </ol>
      {(note || !sure) && !saidAbove && (
        <Notice tone="waiting" icon="alert">
          {note ?? `The run would end as ${status}.`}
        </Notice>
      )}
    </>
  );
}
