// The people, the flows, and what each request is meant to come to.
import { seeded } from "./random.js";

const LEADS = ["lead0", "lead1", "lead2", "lead3"];
const FINANCE = ["finance0", "finance1", "finance2"];
const EMPLOYEES = Array.from({ length: 24 }, (_, n) => ({ id: `employee${n}`, manager: LEADS[n % 4] }));

export const ADMIN = "admin";
export const PEOPLE = [
  ...EMPLOYEES,
  ...LEADS.map((id) => ({ id })),
  ...FINANCE.map((id) => ({ id, groups: ["finance"] })),
  { id: ADMIN, admin: true },
].map((person, n) => ({ ...person, telegram: 2000 + n, slack: `U${2000 + n}` }));

/** An effect is named for its `on_crash`. Every flow ends with a ledger entry. */
const FLOWS = {
  single: { gates: ["manager"], effects: [] },
  wire: { gates: ["manager"], effects: ["ask"] },
  chained: { gates: ["manager", "finance"], effects: ["retry"] },
  quorum: { gates: ["finance"], effects: ["retry", "ask"] },
};
const GATES = { manager: { approvers: "manager" }, finance: { approvers: "group:finance", quorum: 2 } };
const VALUES = { ref: "${{ inputs.ref }}", amount: "${{ inputs.amount }}" };

export function companyFiles(bankUrl) {
  const flows = Object.entries(FLOWS).map(([name, { gates, effects }]) => ({
    name,
    description: "Pay an amount.",
    inputs: { ref: { type: "string" }, amount: { type: "number" } },
    steps: [
      ...gates.map((id) => ({ id, approval: { title: id, ...GATES[id], editable: { amount: "lower" } } })),
      ...effects.map((id) => ({
        id,
        action: "http.post",
        with: { url: `${bankUrl}/${id}`, body: VALUES, timeout: "1h" },
        on_crash: id,
        retry: { max: 20, delay: "50ms", backoff: "constant" },
      })),
      { id: "record", action: "ledger.record", with: { ledger: "paid", entry: VALUES } },
    ],
    reply: "Paid ${{ inputs.ref }}.",
  }));
  return { "people.yaml": PEOPLE, ...Object.fromEntries(flows.map((flow) => [`${flow.name}.json`, flow])) };
}

/** Request number `n`: who asks for what and how, who will say what, and how it must end. */
export function planRequest(seed, n, chats) {
  const random = seeded(seed, `request ${n}`);
  const flow = Object.keys(FLOWS)[n % 4];
  const { gates, effects } = FLOWS[flow];
  const { id: requester, manager } = random.pick(EMPLOYEES);
  const all = gates.flatMap((gate) =>
    (gate === "manager" ? [manager] : random.shuffle(FINANCE).slice(0, 2)).map((person) => ({
      gate,
      person,
      decision: "approve",
      by: random.pick([...chats, "rest"]),
      twice: random.chance(0.2),
      // Only where one vote settles the ticket is a change of mind sure to come too late.
      regrets: gate === "manager" && random.chance(0.3),
    })),
  );
  const fate = random.pick(["rejected", "waiting", "failed", ...Array(9).fill("completed")]);
  const status = fate === "failed" && effects.length === 0 ? "completed" : fate;
  const stop = random.pick(all);
  const before = all.slice(0, all.indexOf(stop));
  const votes =
    {
      waiting: before,
      rejected: [
        ...before.filter(({ gate }) => gate !== stop.gate),
        { ...stop, decision: "reject", regrets: false },
      ],
    }[status] ?? all;

  const amount = 100 + random.below(900);
  const lowering = votes.find((v) => v.gate === "manager" && v.by === "rest" && v.decision === "approve");
  if (lowering && random.chance(0.4)) lowering.edits = { amount: amount - 50 };
  return {
    ref: `ref${n}`,
    door: [chats[Math.floor(n / 3) % chats.length], "rest", "chat"][n % 3],
    ...{ flow, requester, amount, votes, status },
    approvedAmount: lowering?.edits?.amount ?? amount,
    /** What the bank must be asked for. It turns down the first of a request that is to fail. */
    effects: { completed: effects, failed: effects.slice(0, 1) }[status] ?? [],
    calls: [],
    doubts: new Set(),
  };
}
