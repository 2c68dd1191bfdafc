name: quorum
inputs:
  amount: { type: number }
steps:
  - id: finance
    approval: { approvers: "group:finance", quorum: 2, editable: { amount: lower } }
outputs: { asked: "${{ requested.amount }}", granted: "${{ inputs.amount }}" }
