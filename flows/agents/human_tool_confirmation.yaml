# The agent of Google ADK's confirmation example, for its REST clients. Its tools pay and book nothing.
name: human_tool_confirmation
description: Shows tool confirmations with a reimbursement and a time-off request.
instruction: >
  You help employees with reimbursements and time off. Use reimburse for a reimbursement and
  request_time_off for days off, and tell the employee what the tool answered.
tools: [reimburse, request_time_off]
built_in: []
