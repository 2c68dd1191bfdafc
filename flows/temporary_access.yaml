# Keeps grants and revocations in the `access` ledger, and posts both to the address in the secret
# ACCESS_WEBHOOK_URL if there is one.
name: temporary_access
description: Ask for access to a system for some hours. It is revoked when the time is up.
tags: [engineering]

inputs:
  system:
    title: System
    description: What you need access to.
    type: string
    minLength: 1
    maxLength: 200
    examples: [the production database]
  hours:
    title: Hours
    description: For how long, counted from the approval.
    type: number
    minimum: 0.25
    maximum: 168
    examples: [2]
  reason:
    title: Reason
    description: Why you need it.
    type: string
    maxLength: 500
    default: ""
    examples: [investigating an incident]

phrases:
  - "Give me access to {system} for {hours} hours"
  - "grant me access to {system} for {hours} hours"
  - "temporary access to {system} for {hours} hours"
  - "access to {system} for {hours} hours"
  - "access to {system} for {hours} hour"
  - "access to {system} for {hours} hours to {reason}"
  - "access to {system} for {hours} hours because {reason}"
  - "access for {hours} hours"
  - "{hours} hours of access to {system}"
  - "temporary access"

steps:
  - id: manager
    approval:
      title: Temporary access
      approvers: manager
      editable: { hours: lower }
      remind: 1h
      timeout: 1d

  - id: webhook
    action: secret.exists
    with: { name: ACCESS_WEBHOOK_URL }

  - id: send_grant
    if: steps.webhook.output.exists
    action: http.post
    with:
      url: ${{ secrets.ACCESS_WEBHOOK_URL }}
      max_redirects: 0
      body:
        action: grant
        person: ${{ requester.id }}
        system: ${{ inputs.system }}
        hours: ${{ inputs.hours }}
        run_id: ${{ run.id }}

  - id: grant
    action: ledger.record
    with:
      ledger: access
      entry:
        action: grant
        system: ${{ inputs.system }}
        hours: ${{ inputs.hours }}
        reason: ${{ inputs.reason }}

  - id: tell
    action: notify
    with:
      message: >-
        Access to ${{ inputs.system }} is granted for ${{ inputs.hours }} ${{ inputs.hours == 1 ? "hour" : "hours" }}.
        ${{ steps.webhook.output.exists
        ? "Cancel the request to give it up sooner."
        : "This is a record only: no system was changed, because the secret ACCESS_WEBHOOK_URL is not set." }}

  - id: hold
    wait: ${{ inputs.hours }}h

finally:
  # A grant that failed or was cut off may still have arrived, so it is revoked as well.
  - id: send_revoke
    if: steps.send_grant.status in ["completed", "failed", "cancelled"]
    action: http.post
    with:
      url: ${{ secrets.ACCESS_WEBHOOK_URL }}
      max_redirects: 0
      body:
        action: revoke
        person: ${{ requester.id }}
        system: ${{ inputs.system }}
        run_id: ${{ run.id }}
    # Revoking twice is harmless, and leaving access open is not.
    retry: { max: 5, delay: 10s }
    on_crash: retry
    on_error: ask

  - id: revoke
    if: steps.grant.status == "completed"
    action: ledger.record
    with:
      ledger: access
      entry:
        action: revoke
        system: ${{ inputs.system }}

outputs:
  hours: ${{ inputs.hours }}

reply: The time is up, and the access to ${{ inputs.system }} is recorded as revoked.
