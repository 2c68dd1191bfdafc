name: payment
inputs:
  reference: { type: string }
steps:
  - { id: pay, action: bank.pay, with: { reference: "${{ inputs.reference }}" }, on_error: ask }
