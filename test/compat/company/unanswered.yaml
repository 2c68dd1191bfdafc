name: unanswered
steps:
  - id: manager
    approval: { title: Unanswered, remind: 4h, escalate: { after: 1d, to: cfo }, timeout: 7d }
