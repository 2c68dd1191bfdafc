# Copy this to people.yaml, and each approver gets their own cards. A people.csv with the same columns works too.
# Without either file, every card goes to the approvals chat, where any member but the requester may decide.
#
#   id        how flows, tokens and the audit log name the person; the only required key
#   manager   another person's id, email or name
#   groups    for `approvers: group:finance`
#   admin     sees every request and may reassign tickets, but approves only where eligible
#   telegram  the numeric user id, such as 1001   } or leave these out, and let the person
#   slack     the member id, such as U012AB3CD    } link the account with a one-time code

- { id: employee, name: Example Employee, manager: lead }
- { id: lead, name: Team Lead, manager: cfo, groups: [leads] }
- { id: controller, name: Controller, manager: cfo, groups: [finance] }
- { id: cfo, name: Finance Chief, email: cfo@example.com, groups: [finance], admin: true }
