const OWN = ["migration", "jobs", "audit"] as const;
/** "CSgn". Locks of two numbers cannot collide with those of `tx.lock`, which have one. */
const SPACE = 0x4353676e;

/** The arguments for one of the store's own advisory locks. */
export const lockId = (name: (typeof OWN)[number]): string => `${SPACE}, ${OWN.indexOf(name)}`;

/** The arguments for the lock of the duty that the statement's parameter names. */
export const DUTY_LOCK = `${SPACE + 1}, hashtext(?)`;
