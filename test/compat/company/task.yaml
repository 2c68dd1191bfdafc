name: task
steps:
  - { id: pack, task: { instruction: Pack the laptop., who: lead, returns: { type: string } } }
outputs: { serial: "${{ steps.pack.output }}" }
