const DOLLARS = ["USD", "CAD", "AUD", "NZD", "SGD", "HKD", "TWD", "MXN"];

const SIGNS: [signs: string, codes: string[]][] = [
  ["$ dollar dollars buck bucks", DOLLARS],
  ["us$ $us us", ["USD"]],
  ["c$ ca$ canadian", ["CAD"]],
  ["a$ au$ australian", ["AUD"]],
  ["nz$", ["NZD"]],
  ["s$", ["SGD"]],
  ["hk$", ["HKD"]],
  ["mx$", ["MXN"]],
  ["r$", ["BRL"]],
  ["€ euro euros", ["EUR"]],
  ["£ pound pounds quid sterling", ["GBP"]],
  ["¥", ["JPY", "CNY"]],
  ["yen 円", ["JPY"]],
  ["yuan rmb 元", ["CNY"]],
  ["₹", ["INR"]],
  ["rs rs. rupee rupees", ["INR", "PKR", "LKR", "NPR"]],
  ["kr kr.", ["SEK", "NOK", "DKK", "ISK"]],
  ["fr fr. franc francs swiss", ["CHF"]],
  ["₩ won 원", ["KRW"]],
  ["₽", ["RUB"]],
  ["₴", ["UAH"]],
  ["₺", ["TRY"]],
  ["₪", ["ILS"]],
  ["₫", ["VND"]],
  ["₦", ["NGN"]],
  ["₱", ["PHP"]],
  ["฿", ["THB"]],
  ["zł", ["PLN"]],
  ["kč", ["CZK"]],
];

const BY_SIGN = new Map([
  ...Intl.supportedValuesOf("currency").map((code): [string, string[]] => [code.toLowerCase(), [code]]),
  ...SIGNS.flatMap(([signs, codes]) => signs.split(" ").map((sign): [string, string[]] => [sign, codes])),
]);

/** The ISO codes that a sign, word or code may stand for; none if it is not a currency. */
export function currenciesOf(sign: string): string[] {
  return BY_SIGN.get(sign.toLowerCase()) ?? [];
}

/** The one that was meant: the only one, else the company's own, else USD for a dollar. */
export function pickCurrency(codes: string[], usual?: unknown): string | undefined {
  return codes.length === 1
    ? codes[0]
    : (codes.find((code) => code === usual) ?? codes.find((code) => code === "USD"));
}

export function decimalsOf(code: string): number {
  return (
    new Intl.NumberFormat("en", { style: "currency", currency: code }).resolvedOptions()
      .maximumFractionDigits ?? 2
  );
}
