# Calls the address in the secret DEPLOY_WEBHOOK_URL. It is not an input, so a requester cannot choose it.
name: deploy
description: Deploy a version of a service, once it is approved.
tags: [engineering]

inputs:
  service:
    title: Service
    description: The name of the service.
    type: string
    pattern: "^[A-Za-z0-9][A-Za-z0-9._/-]*$"
    maxLength: 100
    examples: [billing]
  version:
    title: Version
    description: A tag, a branch or a commit.
    type: string
    pattern: "^[A-Za-z0-9][A-Za-z0-9._/+-]*$"
    maxLength: 100
    examples: [v2.4.1]
  environment:
    title: Environment
    description: Where it goes.
    type: string
    enum: [staging, production]
    examples: [production]

phrases:
  - "Deploy {service} {version} to {environment}"
  - "deploy {service} version {version} to {environment}"
  - "deploy version {version} of {service} to {environment}"
  - "deploy {version} of {service} to {environment}"
  - "deploy {service} to {environment}"
  - "deploy {service} {version} on {environment}"
  - "deploy {service}@{version} to {environment}"
  - "roll out {service} {version} to {environment}"
  - "release {service} {version} to {environment}"
  - "ship {service} {version} to {environment}"

steps:
  - id: manager
    approval:
      title: Deployment
      approvers: manager
      remind: 1h
      timeout: 1d

  - id: webhook
    action: secret.exists
    with: { name: DEPLOY_WEBHOOK_URL }

  # No `retry`: add one, with `on_crash: retry`, if the receiver honours Idempotency-Key.
  - id: call
    if: steps.webhook.output.exists
    action: http.post
    with:
      url: ${{ secrets.DEPLOY_WEBHOOK_URL }}
      # A redirect could turn the POST into a GET, which would pass for success.
      max_redirects: 0
      body:
        service: ${{ inputs.service }}
        version: ${{ inputs.version }}
        environment: ${{ inputs.environment }}
        requested_by: ${{ requester.id }}
        approved_by: ${{ steps.manager.output.by }}
        run_id: ${{ run.id }}

  - id: record
    action: ledger.record
    with:
      ledger: deployments
      entry:
        service: ${{ inputs.service }}
        version: ${{ inputs.version }}
        environment: ${{ inputs.environment }}
        webhook_called: ${{ steps.webhook.output.exists }}

outputs:
  webhook_called: ${{ steps.webhook.output.exists }}

reply: >-
  Recorded the approval to deploy ${{ inputs.service }} ${{ inputs.version }} to ${{ inputs.environment }}.
  ${{ steps.webhook.output.exists
  ? "The deploy webhook accepted the request."
  : "Nothing was deployed, because the secret DEPLOY_WEBHOOK_URL is not set." }}
