import type { Ticket } from "../approvals/types.js";
import { mergePages } from "./paging.js";
import { TICKETS } from "./shorthand.js";
import { type Condition, type DataRow, LIMIT, paged, type Sql } from "./sql.js";
import { ANYONE, type TicketFilter, type Tx } from "./types.js";

const SEARCH_CHARS = 4_000;

function searchText(ticket: Ticket): string {
  const values = Object.values(ticket.values).map((v) => (typeof v === "string" ? v : JSON.stringify(v)));
  const name = ticket.names[ticket.requester];
  return [ticket.title, ticket.requester, name, ...values].join("\n").slice(0, SEARCH_CHARS).toLowerCase();
}

function conditions(filter: TicketFilter): Condition[] {
  const search = filter.search?.toLowerCase().replace(/[\\%_]/g, "\\$&");
  return [
    ["t.flow = ?", filter.flow],
    ["t.kind = ?", filter.kind],
    // Spelt out so that the planner can use the index of open tickets.
    [filter.status === "open" ? "t.status = 'open' AND t.status = ?" : "t.status = ?", filter.status],
    ["t.requester = ?", filter.requester],
    ["t.created_at >= ?", filter.since],
    ["t.search LIKE ? ESCAPE '\\'", search ? `%${search}%` : undefined],
  ];
}

// `data` holds what the columns do not, less the members that have their usual value.
const COLUMNS = "t.id, t.root_id, t.requester, t.flow, t.kind, t.status, t.created_at, t.data";
const BY_ID = `SELECT ${COLUMNS} FROM tickets t WHERE id = ?`;
const BY_ROOT = `SELECT ${COLUMNS} FROM tickets t WHERE root_id = ? ORDER BY id DESC ${LIMIT}`;

interface TicketRow extends DataRow, Pick<Ticket, "id" | "requester" | "flow" | "kind" | "status"> {
  root_id: string;
  created_at: number;
}

const IN_COLUMNS = new Set(["id", "rootId", "requester", "flow", "kind", "status", "createdAt"]);

function isImplied(name: string, ticket: Ticket): boolean {
  switch (name) {
    case "runId":
      return ticket.runId === ticket.rootId;
    case "revision":
      return ticket.revision === 0;
    case "needed":
      return ticket.needed === 1;
    case "timeline":
      return ticket.timeline.length === 0;
    case "names":
      return Object.keys(ticket.names).length === 0;
    default:
      return IN_COLUMNS.has(name);
  }
}

const toData = (ticket: Ticket): string =>
  JSON.stringify(TICKETS.write(ticket, (name) => isImplied(name, ticket)));

function toTicket(row: TicketRow): Ticket {
  const ticket = TICKETS.read<Ticket>(JSON.parse(row.data));
  ticket.id = row.id;
  ticket.rootId = row.root_id;
  ticket.requester = row.requester;
  ticket.flow = row.flow;
  ticket.kind = row.kind;
  ticket.status = row.status;
  ticket.createdAt = row.created_at;
  ticket.runId ??= row.root_id;
  ticket.revision ??= 0;
  ticket.needed ??= 1;
  ticket.timeline ??= [];
  ticket.names ??= {};
  return ticket;
}

export function ticketQueries(sql: Sql): Tx["tickets"] {
  const waitingFor = (person: string, filter: TicketFilter, except?: string) =>
    paged(
      sql,
      {
        ...filter,
        select: `SELECT w.ticket_id AS cursor, ${COLUMNS} FROM waiting w JOIN tickets t ON t.id = w.ticket_id`,
        where: [["w.person = ?", person], ["t.requester <> ?", except], ...conditions(filter)],
        by: "w.ticket_id",
      },
      toTicket,
    );

  async function setWaiting({ id, waitingOn }: Ticket, before: string[]): Promise<void> {
    for (const person of before) {
      if (waitingOn.includes(person)) continue;
      await sql.write("DELETE FROM waiting WHERE person = ? AND ticket_id = ?", [person, id], id);
    }
    for (const person of waitingOn) {
      if (before.includes(person)) continue;
      await sql.write("INSERT INTO waiting (person, ticket_id) VALUES (?, ?)", [person, id], id);
    }
  }

  return {
    get: async (id) => (await sql.all<TicketRow>(BY_ID, [id], id)).map(toTicket)[0],

    async ofRoot(rootId, latest = Number.MAX_SAFE_INTEGER) {
      const rows = await sql.all<TicketRow>(BY_ROOT, [rootId, latest]);
      return rows.map(toTicket).reverse();
    },

    async inbox(person, anyone, filter) {
      const own = await waitingFor(person, filter);
      if (!anyone) return own;
      // Two walks of the index, merged here: one query over both would sort every open ticket.
      const shared = await waitingFor(ANYONE, filter, person);
      return mergePages([own, shared], filter.limit ?? 50);
    },

    list: (filter) =>
      paged(
        sql,
        {
          ...filter,
          select: `SELECT t.id AS cursor, ${COLUMNS} FROM tickets t`,
          where: conditions(filter),
          by: "t.id",
        },
        toTicket,
      ),

    async countOpen() {
      const [row] = await sql.all<{ n: number }>(
        "SELECT count(*) AS n FROM tickets WHERE status = 'open'",
        [],
      );
      return row?.n ?? 0;
    },

    async add(ticket) {
      const { id, rootId, requester, flow, kind, status, createdAt } = ticket;
      await sql.write(
        `INSERT INTO tickets (id, root_id, requester, flow, kind, status, created_at, search, data)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`,
        [id, rootId, requester, flow, kind, status, createdAt, searchText(ticket), toData(ticket)],
        id,
      );
      await setWaiting(ticket, []);
    },

    async update(ticket, waitedOn) {
      const { id, status, revision } = ticket;
      await sql.write(
        "UPDATE tickets SET status = ?, data = ? WHERE id = ?",
        [status, toData(ticket), id],
        id,
      );
      // Only an edit changes what a ticket is found by.
      if (revision > 0)
        await sql.write("UPDATE tickets SET search = ? WHERE id = ?", [searchText(ticket), id]);
      await setWaiting(ticket, waitedOn);
    },
  };
}
