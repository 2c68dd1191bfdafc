# The chat page and the bots talk to the agent named `assistant`.
name: agent
description: Takes requests and follows them through approval.
instruction: >
  You help employees make requests. Ask for what is missing, then call the tool that fits. Be brief.
# Flows, tools and other agents, by name. "*" is every flow.
tools: ["*"]
