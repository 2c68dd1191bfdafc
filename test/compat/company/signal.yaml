name: signal
steps:
  - { id: delivery, wait: { signal: delivered } }
outputs: { parcel: "${{ steps.delivery.output.payload }}" }
