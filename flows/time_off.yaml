name: time_off
description: Ask for days off work, such as vacation or personal leave.
tags: [people]

inputs:
  start:
    title: First day
    description: The first day away.
    type: string
    format: date
    examples: ["2027-07-05"]
  days:
    title: Working days
    description: How many working days, in whole or half days.
    type: number
    minimum: 0.5
    maximum: 365
    multipleOf: 0.5
    examples: [5]
  note:
    title: Note
    description: Anything that the manager should know.
    type: string
    maxLength: 500
    default: ""
    examples: [family visit]

phrases:
  - "Request {days} days off from {start}"
  - "{days} days off from {start}"
  - "{days} days off starting {start}"
  - "{days} days off on {start}"
  - "{days} day off on {start}"
  - "{days} days off from {start} for {note}"
  - "{days} days off starting {start} for {note}"
  - "{days} days off {start}"
  - "{days} day off {start}"
  - "{days} days off"
  - "{days} days of vacation from {start}"
  - "{days} days of leave from {start}"
  - "time off from {start} for {days} days"
  - "time off on {start} for {days} days"
  - "time off starting {start} for {days} days"
  - "vacation from {start} for {days} days"
  - "holiday from {start} for {days} days"
  - "{days} days of holiday from {start}"
  - "{days} days of PTO from {start}"
  - "PTO from {start} for {days} days"
  - "vacation {start} for {days} days"
  - "day off on {start}"
  - "take {start} off"
  - "have {start} off"
  - "time off"
  - "vacation"

steps:
  # Leave may be reported afterwards, so an odd date is pointed out and not refused.
  # Etc/GMT+12 is the last zone that a day leaves, so nobody's today counts as past.
  - id: dates
    set:
      remark: >-
        ${{ cel.bind(ahead, daysBetween(date(run.now, "Etc/GMT+12"), inputs.start),
        ahead > 365 ? "Check the year: the first day is more than a year away."
        : ahead < -60 ? "Check the year: the first day was more than 60 days ago."
        : ahead < 0 ? "The first day is in the past." : "") }}

  - id: manager
    approval:
      title: Time off
      description: ${{ steps.dates.output.remark }}
      approvers: manager
      editable: { days: lower }
      remind: 1d
      timeout: 14d

  - id: record
    action: ledger.record
    with:
      ledger: time_off
      entry:
        start: ${{ inputs.start }}
        days: ${{ inputs.days }}
        note: ${{ inputs.note }}

outputs:
  start: ${{ inputs.start }}
  days: ${{ inputs.days }}

reply: >-
  Recorded ${{ inputs.days }} ${{ inputs.days == 1 ? "day" : "days" }} off from
  ${{ inputs.start }}${{ inputs.days < requested.days ? ", lowered from " + string(requested.days) + " days" : "" }}.${{
  steps.dates.output.remark == "" ? "" : " " + steps.dates.output.remark }}
