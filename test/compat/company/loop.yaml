name: loop
steps:
  - id: items
    each:
      in: [desk, chair, lamp]
      steps:
        - { id: colour, ask: "Which colour for the ${{ item }}?" }
        - { id: line, set: "${{ steps.colour.output.answer }} ${{ item }}" }
outputs: { lines: "${{ steps.items.output.results }}" }
