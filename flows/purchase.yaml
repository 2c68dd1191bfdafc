name: purchase
description: Ask for the company to buy something. Two people must approve.
tags: [finance]

inputs:
  item:
    title: Item
    description: What to buy.
    type: string
    minLength: 1
    maxLength: 500
    examples: [a standing desk]
  amount:
    title: Total price
    description: The most that it will cost.
    type: number
    format: money
    exclusiveMinimum: 0
    maximum: 100000000
    multipleOf: 0.01
    examples: [650]
  currency:
    title: Currency
    description: A three-letter code, such as USD or EUR.
    type: string
    pattern: "^[A-Z]{3}$"
    default: USD
    examples: [USD]
  vendor:
    title: Vendor
    description: Who sells it, if that is known.
    type: string
    maxLength: 200
    default: ""
    examples: [the office supplier]

phrases:
  - "Buy {item} for {amount}"
  - "buy {item} from {vendor} for {amount}"
  - "purchase {item} for {amount}"
  - "purchase {item} from {vendor} for {amount}"
  - "order {item} for {amount}"
  - "buy {item} for {amount} from {vendor}"
  - "purchase {item} for {amount} from {vendor}"
  - "order {item} for {amount} from {vendor}"
  - "order {item} from {vendor} for {amount}"
  - "purchase request"

steps:
  - id: approvers
    approval:
      title: Purchase
      approvers: [manager, "group:finance"]
      quorum: 2
      editable: { amount: lower }
      remind: 1d
      timeout: 14d

  - id: record
    action: ledger.record
    with:
      ledger: purchases
      entry:
        item: ${{ inputs.item }}
        amount: ${{ inputs.amount }}
        currency: ${{ inputs.currency }}
        vendor: ${{ inputs.vendor }}

outputs:
  amount: ${{ inputs.amount }}
  currency: ${{ inputs.currency }}

reply: >-
  Recorded the approval to buy ${{ inputs.item }} for up to ${{ money(inputs.amount, inputs.currency) }}.
  Nothing has been ordered yet.
