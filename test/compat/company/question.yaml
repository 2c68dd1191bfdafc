name: question
steps:
  - { id: where, ask: { question: "Where to?", choices: [office, home] } }
outputs: { place: "${{ steps.where.output.answer }}" }
