// A confirmation with a payload: whoever confirms says how many days to grant. This example books nothing.
export default {
  name: "request_time_off",
  description: "Request days off for the employee.",
  parameters: {
    type: "object",
    properties: { days: { type: "integer", minimum: 1 } },
    required: ["days"],
  },
  phrases: ["request {days} days off", "take {days} days off", "{days} days off"],
  async run({ days }, ctx) {
    const { approved_days } = await ctx.ask({
      hint: "How many of these days are approved? 0 rejects the request.",
      payload: { approved_days: 0 },
      schema: {
        type: "object",
        properties: { approved_days: { type: "integer", minimum: 0 } },
        required: ["approved_days"],
      },
    });
    if (approved_days === 0) ctx.reject("No days were approved.");
    return { status: "ok", approved_days: Math.min(approved_days, days) };
  },
};
