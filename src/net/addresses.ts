import ipaddr from "ipaddr.js";

/** True for `localhost` and for loopback addresses, with or without IPv6 brackets. */
export function isLoopbackHost(host: string): boolean {
  const name = host.toLowerCase().replace(/^\[|\]$/g, "");
  return name === "localhost" || (ipaddr.isValid(name) && ipaddr.process(name).range() === "loopback");
}

/** Azure's host agent, the one metadata service at a public address. */
const PLATFORM_ADDRESS = "168.63.129.16";
const GLOBAL_IPV6 = ipaddr.IPv6.parseCIDR("2000::/3");

/** False for private, loopback, link-local, multicast, reserved and translated addresses, in any spelling. */
function isPublicAddress(address: string): boolean {
  if (!ipaddr.isValid(address)) return false;
  const parsed = ipaddr.process(address);
  if (parsed.range() !== "unicast") return false;
  return parsed instanceof ipaddr.IPv6 ? parsed.match(GLOBAL_IPV6) : parsed.toString() !== PLATFORM_ADDRESS;
}

function normalHost(host: string): string {
  const name = host.toLowerCase().replace(/^\[|\]$|\.$/g, "");
  return ipaddr.isValid(name) ? ipaddr.process(name).toString() : name;
}

export interface Destination {
  /** As the URL names it. */
  host: string;
  port: number;
  /** What the host resolved to. */
  address: string;
}

/** Each of `allowed` is a name or an address, with or without a port. */
export function mayReach({ host, port, address }: Destination, allowed: readonly string[]): boolean {
  if (isPublicAddress(address)) return true;
  return allowed.some((entry) => {
    const [, name = entry, onlyPort] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
    if (onlyPort !== undefined && Number(onlyPort) !== port) return false;
    return [host, address].some((candidate) => normalHost(candidate) === normalHost(name));
  });
}
