import { CountersignError } from "../errors.js";

/** How many transactions may wait their turn in one process. */
export const MOST_WAITING = 10_000;

const CODE = "store_unavailable";

export const unavailable = (message: string): CountersignError =>
  new CountersignError("unavailable", CODE, message);

export const overloaded = (): CountersignError =>
  unavailable(
    "Countersign has more work than its database can take, so nothing was stored. Try again shortly.",
  );

export const closed = (): CountersignError =>
  new CountersignError("unavailable", "closed", "Countersign has been closed.");
