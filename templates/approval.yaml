# A request, a manager's decision and a record. Try it:
#   countersign run <this flow> -i what="a standing desk" --as employee
name: approval
description: Ask a manager for something.

inputs:
  what: { type: string, minLength: 1, maxLength: 500 }

steps:
  - id: manager
    approval:
      approvers: manager
      remind: 4h
      timeout: 7d

  - id: record
    action: ledger.record
    with:
      ledger: approved
      entry: { what: "${{ inputs.what }}" }

reply: "Approved and recorded: ${{ inputs.what }}."
