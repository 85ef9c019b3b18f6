// Turns the front ends' Prometheus counters into rates and latencies.

/** @typedef {Map<string, number>} Counters By the name and labels of each series. */
/** @typedef {Record<string, number | null>} Traffic */

const COMMANDS = ["UDR", "PUR", "SNR"];

/** @param {string} exposition @returns {Counters} */
export function readCounters(exposition) {
  const samples = exposition.matchAll(
    /^hss_fe_((?:requests_total|pnrs_total|request_duration_seconds_bucket)\{.*\}) (\S+)$/gm,
  );
  return new Map([...samples].map(([, series, value]) => [series, Number(value)]));
}

/** @param {string} series @param {string} name */
const label = (series, name) => new RegExp(`[{,]${name}="([^"]*)"`).exec(series)?.[1] ?? "";

/** A counter that fell belongs to a front end that restarted. @param {Counters} before @param {Counters} after @returns {[string, number][]} */
export function increases(before, after) {
  return [...after].map(([series, value]) => {
    const earlier = before.get(series) ?? 0;
    return [series, value >= earlier ? value - earlier : value];
  });
}

/** In milliseconds, interpolated within its bucket as Prometheus does. @param {[string, number][]} counts @param {number} share */
function quantile(counts, share) {
  /** @type {Map<number, number>} */
  const buckets = new Map();
  for (const [series, count] of counts.filter(([name]) => name.startsWith("request_duration"))) {
    const bound = Number(label(series, "le").replace("+Inf", "Infinity"));
    buckets.set(bound, (buckets.get(bound) ?? 0) + count);
  }
  const rank = share * (buckets.get(Infinity) ?? 0);
  if (rank === 0) return null;
  let lower = { bound: 0, count: 0 };
  for (const [bound, count] of [...buckets].sort(([left], [right]) => left - right)) {
    if (bound === Infinity) break;
    if (count >= rank)
      return 1000 * (lower.bound + ((bound - lower.bound) * (rank - lower.count)) / (count - lower.count));
    lower = { bound, count };
  }
  return 1000 * lower.bound;
}

/** @param {[string, number][]} counts The increases of all front ends. @param {number} seconds @returns {Traffic} */
export function trafficOf(counts, seconds) {
  /** @type {Record<string, number>} */
  const rates = { UDR: 0, PUR: 0, SNR: 0, PNR: 0, success: 0, refused: 0, failed: 0 };
  for (const [series, count] of counts) {
    if (series.startsWith("pnrs_total")) rates.PNR += count / seconds;
    if (!series.startsWith("requests_total")) continue;
    const command = label(series, "command").toUpperCase();
    if (COMMANDS.includes(command)) rates[command] += count / seconds;
    rates[resultKind(series)] += count / seconds;
  }
  return { ...rates, median: quantile(counts, 0.5), "99th percentile": quantile(counts, 0.99) };
}

/** An Experimental-Result is Sh's answer to the request, such as an unknown user. @param {string} series */
function resultKind(series) {
  if (label(series, "result").startsWith("2")) return "success";
  return label(series, "vendor") === "0" ? "failed" : "refused";
}
