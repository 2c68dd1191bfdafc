// A yes-or-no confirmation, asked only above a threshold. This example moves no money.
export default {
  name: "reimburse",
  description: "Reimburse the employee for the given amount.",
  parameters: {
    type: "object",
    properties: { amount: { type: "number", exclusiveMinimum: 0, format: "money" } },
    required: ["amount"],
  },
  phrases: ["reimburse {amount}", "reimburse me {amount}"],
  confirm: ({ amount }) => amount > 1000,
  run: () => ({ status: "ok" }),
};
