name: child
steps:
  - { id: claim, flow: expense, with: { amount: 400, purpose: child } }
outputs: { paid: "${{ steps.claim.output.paid }}" }
