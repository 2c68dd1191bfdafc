name: breakpoint
steps:
  - { id: total, set: 12, breakpoint: after }
outputs: { total: "${{ steps.total.output }}" }
