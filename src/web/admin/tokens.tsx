import { useState } from "preact/hooks";
import type { Fields } from "../../flow/types.js";
import type { JsonObject } from "../../json.js";
import { post, send } from "../lib/api.js";
import { usePeople } from "../lib/people.js";
import { SETUP, useGet } from "../lib/resource.js";
import { useSession } from "../lib/session.js";
import { Button } from "../ui/button.js";
import { AskFirst, Dialog } from "../ui/dialog.js";
import { Form } from "../ui/form.js";
import { Panel } from "../ui/page.js";
import { Loaded } from "../ui/states.js";
import { Table } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { NoDirectory } from "./admin-only.js";
import { ShownOnce } from "./shown-once.js";

interface Token {
  id: string;
  person: string;
  label: string | null;
  agent: boolean;
  created_at: number;
  expires_at: number | null;
}

export function Tokens() {
  const { directory, local } = useSession();
  const list = useGet<{ tokens: Token[] }>(directory ? "/api/tokens" : null, { live: SETUP });
  const people = usePeople();
  const [creating, setCreating] = useState(false);
  const [made, setMade] = useState<string>();
  if (!directory) return <NoDirectory>A token belongs to a person in it.</NoDirectory>;

  const fields: Fields = {
    person: people.field("Person"),
    label: { type: "string", description: "What it is for.", default: "" },
    expires_at: {
      type: "string",
      format: "date-time",
      title: "Expires",
      description: "Leave it empty for never.",
      default: "",
    },
    agent: {
      type: "boolean",
      title: "For an agent",
      description: "It may answer questions and tasks, and never approves.",
    },
  };
  const create = async (values: JsonObject) => {
    const { token } = await post<{ token: string }>("/api/tokens", values);
    setCreating(false);
    setMade(token);
    list.reload();
  };
  const add = (
    <Button small icon="plus" onClick={() => setCreating(true)}>
      New token
    </Button>
  );

  return (
    <Panel title="Tokens" aside={add}>
      {local && (
        <p class="fine">
          Local mode has no sign-in, so tokens only count once <code>PUBLIC_URL</code> is set.
        </p>
      )}
      <Loaded from={list}>
        {({ tokens }) =>
          tokens.length ? (
            <Table
              label="Tokens"
              rows={tokens}
              rowKey={(token) => token.id}
              columns={{
                Person: (token) => people.nameOf(token.person),
                Label: (token) => token.label,
                For: (token) => (token.agent ? "An agent" : "The person"),
                Made: (token) => <Time at={token.created_at} />,
                Expires: ({ expires_at }) => (expires_at ? <Time at={expires_at} /> : "Never"),
              }}
              actions={({ id, person }) => (
                <AskFirst
                  danger
                  text="Revoke"
                  title="Revoke this token?"
                  verb="Revoke the token"
                  action={() => send("DELETE", `/api/tokens/${id}`)}
                >
                  <p>Whatever uses it to act as {people.nameOf(person)} stops working at once.</p>
                </AskFirst>
              )}
            />
          ) : (
            <p class="muted">None yet. A token lets a script or an agent use the API in a person's name.</p>
          )
        }
      </Loaded>
      {creating && (
        <Dialog title="New token" onClose={() => setCreating(false)}>
          <Form fields={fields} verb="Create token" onSubmit={create} onCancel={() => setCreating(false)} />
        </Dialog>
      )}
      {made && (
        <ShownOnce
          title="Your new token"
          value={made}
          advice="Copy it now. It is stored only as a hash, and is not shown again."
          onClose={() => setMade(undefined)}
        />
      )}
    </Panel>
  );
}
