export default {
  description: "Book days off.",
  parameters: { type: "object", properties: { days: { type: "integer" } }, required: ["days"] },
  async run({ days }, ctx) {
    const reference = await ctx.step("reserve", () => process.env.COMPAT_REFERENCE ?? "reserved again");
    const { granted } = await ctx.ask({ hint: "How many days?", payload: { granted: days } });
    return { reference, granted };
  },
};
