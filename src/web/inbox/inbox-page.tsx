import { useMemo, useState } from "preact/hooks";
import { counted } from "../../text/humanize.js";
import { useFlows } from "../lib/flows.js";
import { useGet, usePaged } from "../lib/resource.js";
import { useQuery, withQuery } from "../lib/router.js";
import { useSession } from "../lib/session.js";
import type { Ticket, TicketPage } from "../lib/wire.js";
import { ReviewAs } from "../tickets/progress.js";
import { Button, classes } from "../ui/button.js";
import { Filter, Page } from "../ui/page.js";
import { Search } from "../ui/search.js";
import { Empty, Loaded, NoMatch } from "../ui/states.js";
import { More } from "../ui/table.js";
import { Bulk } from "./bulk.js";
import { Entry } from "./entry.js";
import { Shortcuts } from "./shortcuts.js";
import { StandIn } from "./stand-in.js";

const KINDS = ["approval", "confirmation", "question", "task", "recovery", "breakpoint"];

export function InboxPage() {
  const { name, directory } = useSession();
  const [flow, setFlow] = useQuery("flow");
  const [kind, setKind] = useQuery("kind");
  const [search, setSearch] = useQuery("search");
  const path = withQuery("/api/tickets?limit=25", { flow, kind, search });
  const list = usePaged<Ticket>(path, "tickets", { live: true });
  const flows = useFlows();
  // On a phone the filters would push the first card's buttons out of sight. One that is set always shows.
  const [asked, setAsked] = useState(false);
  const unfolded = asked || Boolean(flow || kind);
  const waiting = list.data?.length
    ? `${list.more ? "Over " : ""}${counted(list.data.length, "request")}`
    : "Requests";

  return (
    <Page
      narrow
      title="Inbox"
      lead={`${waiting} for ${name}`}
      actions={
        <>
          {directory && <StandIn />}
          <Shortcuts />
        </>
      }
    >
      <search class={classes("row filters folding", !unfolded && "folded")}>
        <Search value={search} onChange={setSearch} />
        {!flow && !kind && (
          <Button icon="filter" label="Filters" expanded={unfolded} onClick={() => setAsked(!asked)} />
        )}
        <Filter
          label="Flow"
          all="All flows"
          value={flow}
          options={flows.data?.flows.map((each) => each.name) ?? []}
          onChange={setFlow}
        />
        <Filter label="Kind" all="All kinds" value={kind} options={KINDS} onChange={setKind} />
      </search>
      <Loaded from={list}>
        {(tickets) => <Queue key={path} open={tickets} filtered={Boolean(flow || kind || search)} />}
      </Loaded>
      <More list={list} />
    </Page>
  );
}

/** A ticket keeps its place once shown, so that somebody else's decision never moves a button under the pointer. */
function Queue({ open, filtered }: { open: Ticket[]; filtered: boolean }) {
  const shown = useMemo(() => new Map<string, Ticket>(), []);
  for (const ticket of open) shown.set(ticket.ticket_id, ticket);
  // Each as it was when it was chosen: that revision is the one that gets decided.
  const [chosen, setChosen] = useState<Ticket[]>([]);
  const [decided, setDecided] = useState(new Map<string, Ticket>());
  const listed = new Set(open.map((ticket) => ticket.ticket_id));
  const approvals = open.filter((ticket) => ticket.kind === "approval");

  const without = (id: string) => (tickets: Ticket[]) => tickets.filter((ticket) => ticket.ticket_id !== id);
  const onDecided = (ticket: Ticket) => {
    setDecided((old) => new Map(old).set(ticket.ticket_id, ticket));
    setChosen(without(ticket.ticket_id));
  };
  const choiceOf = (ticket: Ticket) => {
    const isChosen = chosen.some((each) => each.ticket_id === ticket.ticket_id);
    const toggle = () => setChosen(isChosen ? without(ticket.ticket_id) : (old) => [...old, ticket]);
    return isChosen || (approvals.length > 1 && approvals.includes(ticket))
      ? { chosen: isChosen, toggle }
      : undefined;
  };

  return (
    <>
      {[...shown].map(([id, ticket]) => (
        <Entry
          key={id}
          ticket={ticket}
          listed={listed.has(id)}
          decided={decided.get(id)}
          choice={choiceOf(ticket)}
          onDecided={onDecided}
        />
      ))}
      {!open.length && (filtered ? <NoMatch all="/inbox" /> : <AllClear guide={!shown.size} />)}
      <Bulk chosen={chosen} all={approvals} onChoose={setChosen} onDecided={onDecided} />
    </>
  );
}

function AllClear({ guide }: { guide: boolean }) {
  const { local } = useSession();
  const mine = useGet<TicketPage>(local && guide ? "/api/tickets?scope=mine&status=open&limit=1" : null, {
    live: true,
  });
  return (
    <Empty icon="check" title="Nothing is waiting for you">
      {mine.data?.tickets.length ? (
        <>
          <p>Your own request is with somebody else, because nobody decides their own.</p>
          <ReviewAs tickets={mine.data.tickets} />
        </>
      ) : (
        <p>New requests appear here as they come in.</p>
      )}
    </Empty>
  );
}
