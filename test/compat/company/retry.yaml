name: retry
steps:
  - id: pay
    action: bank.pay
    with: { reference: retry, password: "${{ secrets.BANK }}" }
    retry: { max: 1, delay: 2h }
