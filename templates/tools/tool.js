// Flows call this with `action: <its name>`, and an agent lists that name under `tools`.
export default {
  name: "tool",
  description: "Count the words in a text.",
  parameters: { type: "object", properties: { text: { type: "string" } }, required: ["text"] },
  // Set it to true, or to a function of the arguments, and `approvers` are asked before `run`.
  confirm: false,
  approvers: "manager",
  // Make this "write" once the tool changes something, so that a crash never repeats it unasked.
  effect: "read",
  run: ({ text }) => ({ words: text.split(/\s+/).filter(Boolean).length }),
};
