// The fields of the subscriber document that the forms offer, and their names on the page.

/** A part of the subscriber document, whose fields docs/subscribers.md lists. @typedef {Record<string, any>} Item */

/**
 * @typedef {object} Field
 * @property {string} path With a dot between levels.
 * @property {string} label
 * @property {"words" | "numbers" | "boolean" | "number"} [kind] Text, if absent.
 * @property {string[]} [choices]
 * @property {boolean} [required]
 * @property {string} [example]
 */

export const REGISTRATION_STATES = [
  "registered",
  "not-registered",
  "registered-unreg-services",
  "authentication-pending",
];

/** @type {Field} */
export const ID = { path: "id", label: "Id", required: true };

/** @type {Field[]} */
export const SUBSCRIBER = [
  { path: "scscf", label: "S-CSCF", example: "sip:scscf.example.org" },
  { path: "charging.primary-event", label: "Primary OCS", example: "aaa://ocs.example.org" },
  { path: "charging.secondary-event", label: "Secondary OCS" },
  { path: "charging.primary-collection", label: "Primary CDF" },
  { path: "charging.secondary-collection", label: "Secondary CDF" },
];

/** @type {Field[]} */
export const DEVICE = [
  { path: "impi", label: "Private identity", required: true, example: "user@ims.example.org" },
  { path: "imsi", label: "IMSI" },
  { path: "msisdn", label: "MSISDN", example: "+15550100000" },
  { path: "additional-msisdns", label: "More MSISDNs, with commas", kind: "words" },
];

/** @type {Field[]} */
export const MORE_OF_DEVICE = [
  { path: "imeisv", label: "IMEISV" },
  { path: "ipv4", label: "IPv4 address" },
  { path: "ipv6-prefix", label: "IPv6 prefix" },
  { path: "ipv6-interface-id", label: "IPv6 interface id" },
  { path: "stn-sr", label: "STN-SR" },
  { path: "srvcc-capable", label: "SRVCC capable", kind: "boolean" },
  { path: "csrn", label: "CSRN" },
  { path: "sms.ip-sm-gw", label: "IP-SM-GW" },
  { path: "sms.service-centre", label: "SMS service centre" },
];

/** @type {Field[]} */
export const IDENTITY = [
  { path: "uri", label: "Public identity", required: true, example: "sip:user@ims.example.org" },
  { path: "implicit-set", label: "Implicit set" },
  { path: "alias-set", label: "Alias set" },
  { path: "barred", label: "Barred", kind: "boolean" },
];

/** @type {Field[]} */
export const MORE_OF_IDENTITY = [
  { path: "kind", label: "Kind", choices: ["impu", "psi", "wildcarded-psi", "wildcarded-impu"] },
  { path: "active", label: "Service identity is active", kind: "boolean" },
  { path: "priority-level", label: "Priority level, 0 to 4", kind: "number" },
  { path: "trace", label: "Service level trace" },
  { path: "shared-profile", label: "Shared profile" },
];

/** @type {Field[]} */
export const DSAI = [
  { path: "tag", label: "DSAI tag", required: true },
  { path: "active", label: "Active", kind: "boolean", required: true },
  { path: "ifc-priorities", label: "Priorities of its criteria, with commas", kind: "numbers" },
];

/** @type {Field} */
export const SERVICE = { path: "service", label: "Service indication", required: true, example: "MMTEL-Services" };

/** @param {string} path */
export function labelOf(path) {
  const all = [...SUBSCRIBER, ...DEVICE, ...MORE_OF_DEVICE, ...IDENTITY, ...MORE_OF_IDENTITY];
  return all.find((field) => field.path === path)?.label.split(",")[0] ?? path;
}
