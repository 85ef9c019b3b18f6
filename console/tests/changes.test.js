import assert from "node:assert/strict";
import { test } from "node:test";
import { compare, merge } from "../changes.js";

/** @param {...object} devices */
const withDevices = (...devices) => ({ id: "a", "private-identities": devices });

test("a merge keeps both sides' changes, additions and removals", () => {
  const base = withDevices({ impi: "x", imsi: "1" }, { impi: "y" }, { impi: "z" });
  const ours = withDevices({ impi: "x", imsi: "2" }, { impi: "z" }, { impi: "ours" });
  const theirs = withDevices({ impi: "theirs" }, { impi: "x", imsi: "1", msisdn: "3" }, { impi: "y" });
  const expected = withDevices({ impi: "theirs" }, { impi: "x", imsi: "2", msisdn: "3" }, { impi: "ours" });
  assert.deepEqual(merge(base, ours, theirs), expected);
});

test("items are compared by name, not by position", () => {
  const older = withDevices({ impi: "x", imsi: "1" }, { impi: "y" });
  const newer = withDevices({ impi: "y" }, { impi: "x", imsi: "2" });
  assert.deepEqual(compare(older, newer), [{ field: "private-identities[x].imsi", before: "1", after: "2" }]);
});
