import { useState } from "preact/hooks";
import type { JsonObject } from "../../json.js";
import { post } from "../lib/api.js";
import { listOf } from "../lib/format.js";
import { usePeople } from "../lib/people.js";
import { useSession } from "../lib/session.js";
import type { Flow, Person } from "../lib/wire.js";
import { Form } from "../ui/form.js";
import { Panel } from "../ui/page.js";
import { Notice } from "../ui/states.js";
import { inputsField } from "./inputs.js";

interface Forecast {
  tickets: { step: string; title: string; people: Person[]; needed: number; problem?: string | null }[];
}

export function Preview({ flow }: { flow: Flow }) {
  const { id, admin, directory } = useSession();
  const people = usePeople();
  const [forecast, setForecast] = useState<Forecast>();
  const requester =
    admin && directory ? { requester: { ...people.field("Requester"), default: id } } : undefined;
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
        <div role="status">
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

function Stages({ forecast: { tickets } }: { forecast: Forecast }) {
  if (!tickets.length) return <Notice tone="good">Nobody. This would go straight through.</Notice>;
  return (
    <ol class="timeline bare">
      {tickets.map(({ step, title, people, needed, problem }) => {
        const names = people.map((person) => person.name);
        const all = needed > 1 && needed >= names.length && names.length > 1;
        return (
          <li key={step} class={problem ? "bad" : "info"}>
            <p class="strong">{title}</p>
            <p>{problem ?? listOf(names, all ? "conjunction" : "disjunction")}</p>
            {!problem && needed > 1 && <p class="fine">{needed} people must approve.</p>}
          </li>
        );
      })}
    </ol>
  );
}
