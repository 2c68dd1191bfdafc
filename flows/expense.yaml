name: expense
description: Reimburse an employee for a work expense.
tags: [finance]

inputs:
  amount:
    title: Amount
    description: What was spent.
    type: number
    format: money
    exclusiveMinimum: 0
    maximum: 100000000
    multipleOf: 0.01
    examples: [200, 50]
  purpose:
    title: Purpose
    description: What it was for.
    type: string
    minLength: 1
    maxLength: 500
    examples: [conference travel, lunch]
  currency:
    title: Currency
    description: A three-letter code, such as USD or EUR.
    type: string
    pattern: "^[A-Z]{3}$"
    default: USD
    examples: [USD]

phrases:
  - "Reimburse {amount} for {purpose}"
  - "reimburse me {amount} for {purpose}"
  - "reimburse me for {amount} for {purpose}"
  - "reimbursement of {amount} for {purpose}"
  - "reimbursed {amount} for {purpose}"
  - "be reimbursed {amount} for {purpose}"
  - "expense {amount} for {purpose}"
  - "claim {amount} for {purpose}"
  - "refund me {amount} for {purpose}"
  - "pay me back {amount} for {purpose}"
  - "I spent {amount} on {purpose}"
  - "I paid {amount} for {purpose}"
  - "file an expense"

steps:
  # The sum holds a lock until the run pauses or ends, so requests sent at once are counted in turn.
  - id: recent
    description: Small requests in the last 7 days
    action: ledger.sum
    with: { ledger: reimbursements, within: 7d, where: { currency: USD }, below: 100 }

  - id: manager
    if: >-
      inputs.amount >= 100 || inputs.currency != "USD"
      || round(steps.recent.output.total + inputs.amount, 2) > 500
    approval:
      title: Reimbursement
      description: >-
        ${{ inputs.amount < 100 && inputs.currency == "USD"
        ? "Small requests add up to more than $500 in 7 days: "
        + money(steps.recent.output.total, "USD") + " came before this one." : "" }}
      approvers: manager
      editable: { amount: lower }
      remind: 4h
      escalate: { after: 2d, to: "group:finance" }
      timeout: 7d

  # No exchange rates are known here, so the figure counts in the request's own currency.
  - id: finance
    if: inputs.amount >= 5000
    approval:
      title: Large reimbursement
      approvers: "group:finance"
      editable: { amount: lower }
      remind: 1d
      timeout: 7d

  - id: record
    action: ledger.record
    with:
      ledger: reimbursements
      entry:
        amount: ${{ inputs.amount }}
        currency: ${{ inputs.currency }}
        purpose: ${{ inputs.purpose }}

outputs:
  amount: ${{ inputs.amount }}
  currency: ${{ inputs.currency }}

reply: >-
  Recorded ${{ money(inputs.amount, inputs.currency) }} for ${{ inputs.purpose }} in the reimbursements
  ledger${{ inputs.amount < requested.amount ? ", lowered from " + money(requested.amount, inputs.currency) : "" }}.
