# A question, a form and a branch. On a terminal, `countersign run` asks them there.
name: question
description: Ask how urgent something is, and for details if it is.

steps:
  - id: urgency
    ask: { question: How urgent is it?, choices: [routine, urgent] }

  - id: details
    if: steps.urgency.output.answer == "urgent"
    ask:
      question: Tell us more.
      fields:
        needed_by: { type: string, format: date }
        people_blocked: { type: integer, minimum: 0, default: 0 }

outputs:
  urgency: ${{ steps.urgency.output.answer }}
