import { useState } from "preact/hooks";
import type { ChatChannel } from "../../people/types.js";
import { humanize } from "../../text/humanize.js";
import { post, send } from "../lib/api.js";
import { usePeople } from "../lib/people.js";
import { useAction } from "../lib/resource.js";
import { useQuery } from "../lib/router.js";
import { useSession } from "../lib/session.js";
import type { Person } from "../lib/wire.js";
import { Button } from "../ui/button.js";
import { AskFirst } from "../ui/dialog.js";
import { Status } from "../ui/page.js";
import { Search } from "../ui/search.js";
import { Loaded, NoMatch, Problem } from "../ui/states.js";
import { More, Table } from "../ui/table.js";
import { NoDirectory } from "./admin-only.js";
import { PeopleProblem } from "./health.js";
import { type Issued, ShownOnce } from "./shown-once.js";

const PORTION = 100;

const pathOf = (person: Person) => `/api/people/${encodeURIComponent(person.id)}`;

export function PeopleTab() {
  const { directory, local } = useSession();
  const list = usePeople();
  const [search, setSearch] = useQuery("search");
  const [most, setMost] = useState(PORTION);
  const [issued, setIssued] = useState<Issued>();
  const { run, error } = useAction();
  if (!directory) return <NoDirectory>Without one, any member but the requester may decide.</NoDirectory>;

  const linkCode = async (person: Person) => {
    const { code } = await post<{ code: string }>(`${pathOf(person)}/link-code`);
    const advice = `${person.name} sends this to the bot: /link and the code in Telegram, or /countersign link and the code in Slack. It works once.`;
    setIssued({ title: "Link a chat account", value: code, advice });
  };
  const signInLink = async (person: Person) => {
    const { url } = await post<{ url: string }>(`${pathOf(person)}/sign-in-link`);
    setIssued({
      title: "Sign-in link",
      value: url,
      advice: `Whoever opens this is signed in as ${person.name}. It works once.`,
    });
  };
  const matches = ({ id, name, email, groups = [] }: Person) =>
    [id, name, email, ...groups].join(" ").toLowerCase().includes(search.toLowerCase());
  const found = list.data?.people.filter(matches) ?? [];

  return (
    <Loaded from={list}>
      {({ problem }) => (
        <>
          <PeopleProblem problem={problem} />
          <search class="row">
            <Search value={search} onChange={setSearch} />
          </search>
          <Problem error={error} />
          {!found.length && <NoMatch all="/admin/people" />}
          <div class="panel" hidden={!found.length}>
            <Table
              label="People"
              rows={found.slice(0, most)}
              rowKey={(person) => person.id}
              columns={{
                Name: ({ id, name, email, admin }) => (
                  <div>
                    <p class="strong">
                      {name} {admin && <Status status="admin" tone="info" />}
                    </p>
                    <p class="fine">{[id, email].filter(Boolean).join(" · ")}</p>
                  </div>
                ),
                Manager: ({ manager }) => manager && list.nameOf(manager),
                Groups: ({ groups }) => groups?.join(", ") || undefined,
                Telegram: (person) => <Account person={person} channel="telegram" />,
                Slack: (person) => <Account person={person} channel="slack" />,
              }}
              actions={(person) => (
                <>
                  <Button
                    small
                    label={`Link code for ${person.name}`}
                    onClick={() => run(() => linkCode(person))}
                  >
                    Link code
                  </Button>
                  {!local && (
                    <Button
                      small
                      label={`Sign-in link for ${person.name}`}
                      onClick={() => run(() => signInLink(person))}
                    >
                      Sign-in link
                    </Button>
                  )}
                </>
              )}
            />
          </div>
          <More list={{ more: found.length > most ? () => setMost(most + PORTION) : undefined }} />
          {issued && <ShownOnce {...issued} onClose={() => setIssued(undefined)} />}
        </>
      )}
    </Loaded>
  );
}

function Account({ person, channel }: { person: Person; channel: ChatChannel }) {
  const account = person[channel];
  if (!account) return <span class="muted">Not linked</span>;
  return (
    <div class="row">
      <code>{account}</code>
      {person.linked?.includes(channel) && (
        <AskFirst
          danger
          text="Unlink"
          title={`Unlink ${humanize(channel)}?`}
          verb="Unlink the account"
          action={() => send("DELETE", `${pathOf(person)}/links/${channel}`)}
        >
          <p>{person.name} gets no more cards there, and that account can no longer decide.</p>
        </AskFirst>
      )}
    </div>
  );
}
