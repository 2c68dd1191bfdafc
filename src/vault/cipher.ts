import { createCipheriv, createDecipheriv, randomBytes, scrypt } from "node:crypto";

const CIPHER = "aes-256-gcm";
const COST = { N: 2 ** 15, r: 8, p: 3, maxmem: 64 * 1024 * 1024 };

export interface Key {
  salt: string;
  bytes: Buffer;
}

/** Every field is base64. */
export interface Sealed {
  salt: string;
  iv: string;
  tag: string;
  data: string;
}

const decode = (text: string): Buffer => Buffer.from(text, "base64");

export function deriveKey(passphrase: string, salt = randomBytes(16).toString("base64")): Promise<Key> {
  return new Promise((resolve, reject) => {
    scrypt(passphrase.normalize("NFC"), decode(salt), 32, COST, (error, bytes) =>
      error ? reject(error) : resolve({ salt, bytes }),
    );
  });
}

/** The name is authenticated too, so a value copied to another row does not open. */
export function seal(key: Key, name: string, value: string): Sealed {
  const iv = randomBytes(12);
  const cipher = createCipheriv(CIPHER, key.bytes, iv).setAAD(Buffer.from(name));
  const data = Buffer.concat([cipher.update(value, "utf8"), cipher.final()]);
  return {
    salt: key.salt,
    iv: iv.toString("base64"),
    tag: cipher.getAuthTag().toString("base64"),
    data: data.toString("base64"),
  };
}

/** Undefined when the key is wrong or the row was changed. */
export function unseal(key: Key, name: string, sealed: Sealed): string | undefined {
  try {
    const decipher = createDecipheriv(CIPHER, key.bytes, decode(sealed.iv), { authTagLength: 16 });
    decipher.setAAD(Buffer.from(name)).setAuthTag(decode(sealed.tag));
    return Buffer.concat([decipher.update(decode(sealed.data)), decipher.final()]).toString();
  } catch {
    return undefined;
  }
}
