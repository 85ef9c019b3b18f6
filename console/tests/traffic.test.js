import assert from "node:assert/strict";
import { test } from "node:test";
import { increases, readCounters, trafficOf } from "../traffic.js";

/** @param {number} successes @param {number} unknownUsers */
const counters = (successes, unknownUsers) =>
  readCounters(`# TYPE hss_fe_requests counter
hss_fe_requests_total{command="UDR",reference="0",result="2001",vendor="0"} ${successes}
hss_fe_requests_total{command="PUR",reference="0",result="5001",vendor="10415"} ${unknownUsers}
hss_fe_request_duration_seconds_bucket{le="0.001",command="UDR"} 0
hss_fe_request_duration_seconds_bucket{le="0.003",command="UDR"} ${successes}
hss_fe_request_duration_seconds_bucket{le="+Inf",command="UDR"} ${successes}`);

test("rates and latency come from the increase of the counters", () => {
  const { UDR, PUR, success, refused, failed, median } = trafficOf(increases(counters(10, 1), counters(30, 5)), 2);
  assert.deepEqual(
    { UDR, PUR, success, refused, failed, median },
    { UDR: 10, PUR: 2, success: 10, refused: 2, failed: 0, median: 2 },
  );
});

test("a restart gives no negative rate, and no request gives no latency", () => {
  assert.equal(trafficOf(increases(counters(100, 0), counters(4, 0)), 2).UDR, 2);
  assert.equal(trafficOf(increases(counters(4, 0), counters(4, 0)), 2).median, null);
});
