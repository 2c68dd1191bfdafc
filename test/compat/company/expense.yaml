name: expense
description: Reimburse an employee.
inputs:
  amount: { type: number }
  purpose: { type: string }
steps:
  - { id: manager, approval: { title: Reimbursement } }
  - id: record
    action: ledger.record
    with: { ledger: paid, entry: { amount: "${{ inputs.amount }}", purpose: "${{ inputs.purpose }}" } }
outputs: { paid: "${{ inputs.amount }}" }
reply: Recorded ${{ inputs.amount }} for ${{ inputs.purpose }}.
