name: confirmation
steps:
  - { id: book, action: days_off, with: { days: 5 } }
outputs: { booked: "${{ steps.book.output }}" }
