name: timer
steps:
  - { id: pause, wait: 2h }
finally:
  - { id: note, set: "${{ run.status }}" }
