// The data references of TS 29.328 table 7.6.1.

/** @type {Record<number, string>} */
const NAMES = {
  0: "Repository data",
  10: "Public identities",
  11: "IMS user state",
  12: "S-CSCF name",
  13: "Filter criteria",
  14: "Location",
  15: "User state",
  16: "Charging",
  17: "MSISDN",
  18: "PSI activation",
  19: "DSAI",
  21: "Service level trace",
  22: "IP address",
  23: "Service priority",
  24: "SMS registration",
  25: "UE reachability",
  26: "T-ADS",
  27: "STN-SR",
  28: "SRVCC capability",
  29: "Extended priority",
  30: "CSRN",
  31: "Reference location",
  32: "IMSI",
  33: "Private identities",
  34: "IMEISV",
};

/** @param {number} reference */
export const referenceName = (reference) => `${NAMES[reference] ?? "Data reference"} (${reference})`;
