// The console's main flows, in a browser, against a real HSS.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { after, before, describe, it } from "node:test";
import { screenshot, startBrowser, withPage } from "./browser.js";
import { READ_TOKEN, WRITE_TOKEN, startHss, until } from "./hss.js";

/** @import { Browser, Locator, Page } from "playwright-core" */

const MARKUP = "<img/src=x><b>&amp;'\"";

/** @param {Page | Locator} scope @param {string} name */
const press = (scope, name) => scope.getByRole("button", { name, exact: true }).click();
/** @param {Page} page @param {string} name */
const follow = (page, name) => page.getByRole("link", { name, exact: true }).click();
/** @param {Page} page @param {string} name */
const field = (page, name) => page.getByLabel(name, { exact: true });
/** @param {Page | Locator} scope @param {string | RegExp} text */
const sees = (scope, text) => scope.getByText(text).first().waitFor();
/** @param {Page} page @param {string} name */
const region = (page, name) => page.getByRole("region", { name, exact: true });
/** @param {string} name @param {Buffer} buffer */
const file = (name, buffer) => ({ name, mimeType: "application/octet-stream", buffer });

describe("the console", () => {
  /** @type {Awaited<ReturnType<typeof startHss>>} */
  let hss;
  /** @type {Browser} */
  let browser;
  before(async () => {
    hss = await startHss();
    browser = await startBrowser();
  });
  after(async () => {
    await browser?.close();
    await hss?.stop();
  });

  /** @param {(page: Page) => Promise<void>} work */
  const signedIn = (work, token = WRITE_TOKEN) => withPage(browser, `${hss.url}#token=${token}`, work);
  /** @param {string[]} key */
  const watchOnce = (...key) =>
    hss.run("sh", "watch", ...key, "--origin-host", "as1.ims.example.org", "--count", "1", "--timeout", "60s");
  /** @param {string} id */
  const path = (id) => `subscribers/${encodeURIComponent(id)}`;
  /** @param {string} id */
  const stored = async (id) => (await hss.request(path(id))).json();
  /** @param {string} id */
  const exists = async (id) => (await hss.request(path(id))).status !== 404;

  /** @param {string} id @param {object} fields */
  async function put(id, fields = {}) {
    const identities = {
      "private-identities": [{ impi: `${id}@x.org` }],
      "public-identities": [{ uri: `sip:${id}@x.org` }],
    };
    const body = JSON.stringify({ id, ...identities, ...fields });
    const response = await hss.request(path(id), {
      method: "PUT",
      headers: { "content-type": "application/json" },
      body,
    });
    assert.ok(response.ok, await response.text());
  }

  /** @param {Page} page @param {string} id */
  async function open(page, id) {
    await follow(page, "Subscribers");
    await page.getByRole("searchbox").fill(id);
    await follow(page, id);
    await page.getByRole("heading", { name: id, exact: true }).waitFor();
  }

  it("signs in by keyboard, refuses a wrong token, and signs out", () =>
    withPage(browser, hss.url, async (page) => {
      for (const [token, result] of [
        ["wrong", "That token was not accepted."],
        [WRITE_TOKEN, "Directory servers"],
      ]) {
        await field(page, "Token").waitFor();
        await screenshot(page, "sign-in");
        await page.keyboard.type(`${token}\n`);
        await sees(page, result);
      }
      await press(page, "Sign out");
      await page.reload();
      await sees(page, "Sign in to hss-fe");
    }));

  it("opens signed in from the link that a first run prints, and tells when the HSS has gone", async () => {
    const first = await startHss({ isConfigured: false });
    try {
      const [link] = /http:\S+#token=\S+/.exec(first.greeting) ?? assert.fail(first.greeting);
      await withPage(browser, link, async (page) => {
        await sees(region(page, "Front ends"), "ready");
        await open(page, "alice");
        await page.getByRole("link", { name: "Edit" }).waitFor();
        await first.stop();
        await follow(page, "Overview");
        await sees(page.getByRole("alert"), "The API does not answer");
        await screenshot(page, "gone");
      });
    } finally {
      await first.stop();
    }
  });

  it("shows the parts of the HSS, and plots its requests", () =>
    signedIn(async (page) => {
      await sees(region(page, "Front ends"), "hss.ims.example.org");
      await sees(region(page, "Peers"), "as1.ims.example.org");
      await sees(region(page, "Directory servers"), "ldap://127.0.0.1");
      await sees(region(page, "Agent"), "ready");
      await sees(region(page, "Agent"), "No change is waiting.");
      assert.ok(!page.url().includes(WRITE_TOKEN));
      await until("a plotted request", async () => {
        await hss.run("sh", "pull", "sip:alice@ims.example.org", "11");
        return /UDR (0\.\d|[1-9])/.test(await region(page, "Requests a second").innerText());
      });
      await screenshot(page, "overview");
    }));

  it("finds a subscriber by a number as typed, and shows it", () =>
    signedIn(async (page) => {
      await hss.run("sh", "subscribe", "sip:alice@ims.example.org", "16");
      await follow(page, "Subscribers");
      await sees(page, "conferencing");
      await screenshot(page, "search");
      await page.getByRole("searchbox").fill("nobody");
      await sees(page, "No subscriber matches");
      await page.getByRole("searchbox").fill("c");
      await page.keyboard.press("Enter");
      await sees(page, "conferencing");
      await page.getByRole("searchbox").fill("+1 (555) 010-0001");
      await follow(page, "alice");
      await sees(region(page, "Filter criteria"), "method is INVITE");
      await sees(region(page, "Repository data"), '<diversion active="false"/>');
      await sees(region(page, "Subscriptions"), "Charging (16)");
      await screenshot(page, "subscriber");
    }));

  it("creates, edits and deletes a subscriber, each after a review", () =>
    signedIn(async (page) => {
      await follow(page, "Subscribers");
      await follow(page, "New subscriber");
      await field(page, "Id").fill("dave");
      await field(page, "Private identity").fill("dave@x.org");
      await field(page, "Public identity").fill("sip:dave@x.org");
      await field(page, "IMSI").fill("12");
      await press(page, "Review changes");
      await sees(page.getByRole("alert"), /imsi/i);
      await screenshot(page, "form");
      await field(page, "IMSI").fill("001010000000004");
      await press(page, "Review changes");
      await sees(page.getByRole("dialog"), "001010000000004");
      assert.equal(await exists("dave"), false);
      await press(page, "Save");

      await follow(page, "Edit");
      await field(page, "MSISDN").fill("+1 555 010 0004");
      await press(page, "Review changes");
      await sees(page.getByRole("dialog"), "15550100004");
      await screenshot(page, "review");
      await press(page, "Save");
      await sees(page, "Saved dave.");
      assert.equal((await stored("dave"))["private-identities"][0].msisdn, "15550100004");

      await press(page, "Delete");
      await press(page.getByRole("dialog"), "Delete");
      await sees(page, "Deleted dave.");
      assert.equal(await exists("dave"), false);
    }));

  it("keeps the fields that the form does not offer, and replaces nobody by a new subscriber", () =>
    signedIn(async (page) => {
      const original = await stored("bob");
      await open(page, "bob");
      await follow(page, "Edit");
      await field(page, "S-CSCF").fill("sip:scscf9.x.org");
      await press(page, "Review changes");
      await press(page, "Save");
      await sees(page, "Saved bob.");

      await follow(page, "Subscribers");
      await follow(page, "New subscriber");
      await field(page, "Id").fill("bob");
      await field(page, "Private identity").fill("other@x.org");
      await field(page, "Public identity").fill("sip:other@x.org");
      await press(page, "Review changes");
      await sees(page.getByRole("alert"), /exists/);
      assert.deepEqual(await stored("bob"), { ...original, scscf: "sip:scscf9.x.org" });
    }));

  it("shows a concurrent change, and does not overwrite it", () =>
    signedIn(async (page) => {
      await put("erin");
      await open(page, "erin");
      await follow(page, "Edit");
      await field(page, "IMSI").fill("001010000000005");
      await press(page, "Review changes");
      await page.getByRole("dialog").waitFor();
      await put("erin", { scscf: "sip:theirs.x.org" });
      await press(page, "Save");
      await sees(page.getByRole("dialog"), "sip:theirs.x.org");
      assert.equal((await stored("erin"))["private-identities"][0].imsi, undefined);
      await press(page, "Add my edits to the newer version");
      await sees(page, "now holds the newer version");
      await press(page, "Review changes");
      await press(page, "Save");
      await sees(page, "Saved erin.");
      const erin = await stored("erin");
      assert.deepEqual([erin.scscf, erin["private-identities"][0].imsi], ["sip:theirs.x.org", "001010000000005"]);
    }));

  it("shows an import's dry run by line, and then applies it", () =>
    signedIn(async (page) => {
      const csv =
        "id;impi;imsi;impu\nzoë;zoe@x.org;001010000000006;sip:zoe@x.org\nbad;bad@x.org;1.01E+12;sip:bad@x.org\n";
      await follow(page, "Import");
      const dataTransfer = await page.evaluateHandle(
        (bytes) => {
          const dropped = new DataTransfer();
          dropped.items.add(new File([new Uint8Array(bytes)], "new.csv"));
          return dropped;
        },
        [...Buffer.from(`\ufeff${csv}`, "utf16le")],
      );
      await page.getByText("Drop a file here").dispatchEvent("drop", { dataTransfer });
      await sees(page, "1 to create");
      await sees(page.getByRole("row", { name: /^3 .*refused/ }), /imsi/i);
      assert.equal(await exists("zoë"), false);
      await screenshot(page, "import");
      await page.getByRole("button", { name: /^Apply/ }).click();
      await sees(page, "1 created");
      await sees(page, "1 refused");
      assert.equal(await exists("zoë"), true);
    }));

  it("edits repository data under the next sequence number, and removes it", () =>
    signedIn(async (page) => {
      const identity = { uri: "sip:fay@x.org", "repository-data": [{ service: "s", sequence: 7, data: "<old/>" }] };
      const dataOfFay = async () => (await stored("fay"))["public-identities"][0]["repository-data"];
      /** @param {() => Promise<void>} change */
      const edit = async (change) => {
        await follow(page, "Edit");
        await page.getByText("repository data and more").click();
        await change();
        await press(page, "Review changes");
        await press(page, "Save");
        await sees(page, "Saved fay.");
      };
      await put("fay", { "public-identities": [identity] });
      await open(page, "fay");
      await edit(() => field(page, "ServiceData, as XML").fill("<new/>"));
      assert.deepEqual(await dataOfFay(), [{ service: "s", sequence: 8, data: "<new/>" }]);
      await edit(() => press(page, "Remove repository data"));
      assert.equal(await dataOfFay(), undefined);
    }));

  it("shows which of an identity's own and shared criteria apply, and takes it out of the profile", () =>
    signedIn(async (page) => {
      /** @param {number} priority @param {string} server */
      const ifc = (priority, server) => `<InitialFilterCriteria><Priority>${priority}</Priority>
        <ApplicationServer><ServerName>sip:${server}.x.org</ServerName></ApplicationServer></InitialFilterCriteria>`;
      const servers = async () => (await region(page, "Filter criteria").innerText()).match(/(?<=sip:)\w+(?=\.x)/g);
      await put("gil", {
        "public-identities": [{ uri: "sip:gil@x.org", "shared-profile": "gold", ifcs: [ifc(2, "own")] }],
        "shared-profiles": { gold: [ifc(1, "shared"), ifc(2, "replaced")] },
      });
      await open(page, "gil");
      assert.deepEqual(await servers(), ["shared", "own"]);
      await follow(page, "Edit");
      await page.getByText("repository data and more").click();
      await field(page, "Shared profile").fill("");
      await press(page, "Review changes");
      await press(page, "Save");
      await sees(page, "Saved gil.");
      assert.deepEqual(await servers(), ["own"]);
    }));

  it("traces a subscriber as a live ladder, decodes a message, and saves a capture file", () =>
    signedIn(async (page) => {
      /** @param {RegExp} name */
      const rung = (name) => page.getByRole("button", { name }).first();
      const data = ["sip:alice@ims.example.org", "0", "--service", "MMTEL-Services"];
      await follow(page, "Trace");
      await field(page, "Subscriber").fill("nobody");
      await press(page, "Start");
      await sees(page.getByRole("alert"), "no subscriber");
      await field(page, "Subscriber").fill("+1 555 010 0001");
      await press(page, "Start");
      await sees(page, "No message so far");

      const watching = watchOnce(...data);
      await rung(/^SNA from hss.* to as1.*2001/).waitFor();
      await hss.run(
        "sh",
        "update",
        ...data,
        "--origin-host",
        "as2.ims.example.org",
        "--data",
        '<diversion to="voicemail"/>',
      );
      await watching;
      for (const name of [
        /^PUR from as2/,
        /^Transaction from hss.* to repository: committed/,
        /^Notify from repository/,
        /^PNA from as1/,
      ]) {
        await rung(name).waitFor();
      }
      await rung(/^PNR/).click();
      await sees(region(page, "Message"), '<diversion to="voicemail"/>');
      await screenshot(page, "trace");
      await page.keyboard.press("Home");
      await region(page, "Message").getByRole("heading", { name: "SNR" }).waitFor();

      await press(page, "Stop");
      await sees(page, "It was stopped.");
      const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Download for Wireshark")]);
      assert.ok((await readFile(await download.path())).includes("voicemail"));
      await follow(page, "Trace");
      await sees(page.getByRole("row", { name: /^alice/ }), "ended");
      await screenshot(page, "traces");
    }));

  it("replays a Notify, and shows its PNR or the reason for none", () =>
    signedIn(async (page) => {
      /** @param {string} example */
      const send = async (example) => {
        await page.getByLabel("An example").selectOption(example);
        await press(page, "Send");
      };
      await follow(page, "Replay");
      await send("psi-deactivated.xml");
      await sees(page, 'No PNR: nobody subscribed to "conferencing"');

      const watching = watchOnce("sip:alice@ims.example.org", "12");
      await until("the subscription", async () => {
        const { items } = await (await hss.request("subscribers/alice/subscriptions")).json();
        return items.some((/** @type {{reference: number}} */ item) => item.reference === 12);
      });
      await send("scscf-changed.xml");
      await sees(page, "1 PNR to as1.ims.example.org.");
      await sees(region(page, "Message"), "<SCSCFName>sip:scscf2.ims.example.org</SCSCFName>");
      assert.match((await watching).stdout, /scscf2/);
      await screenshot(page, "replay");

      await field(page, "SOAP Notify").fill(MARKUP);
      await press(page, "Send");
      await sees(page.getByRole("alert"), "The front end answered");
    }));

  it("shows markup in users' text as text", () =>
    signedIn(async (page) => {
      const isInert = async () => assert.equal(await page.locator("main img, main b").count(), 0);
      const ifc = `<InitialFilterCriteria><Priority>1</Priority><TriggerPoint><ConditionTypeCNF>0</ConditionTypeCNF>
        <SPT><Group>0</Group><Method>&lt;b>M</Method></SPT></TriggerPoint>
        <ApplicationServer><ServerName>sip:as.x.org</ServerName></ApplicationServer></InitialFilterCriteria>`;
      const identity = {
        uri: "sip:markup@x.org",
        "implicit-set": MARKUP,
        "alias-set": MARKUP,
        trace: MARKUP,
        state: { [MARKUP]: "registered" },
        ifcs: [ifc],
        "shared-profile": MARKUP,
        dsai: [{ tag: MARKUP, active: true, "ifc-priorities": [1] }],
        "repository-data": [{ service: MARKUP, sequence: 0, data: '<b><img src="x"/></b>' }],
      };
      const place = { "access-type": MARKUP, "access-info": MARKUP, "access-value": MARKUP };
      await put(MARKUP, {
        "private-identities": [{ impi: MARKUP, "reference-location": place }],
        "public-identities": [identity],
        "shared-profiles": { [MARKUP]: [ifc.replace("<Priority>1", "<Priority>2")] },
      });
      await hss.run("sh", "subscribe", identity.uri, "0", "--service", MARKUP);
      await follow(page, "Subscribers");
      for (const [typed, result] of [
        [`${MARKUP}2`, `matches “${MARKUP}2”`],
        [MARKUP, identity.uri],
      ]) {
        await page.getByRole("searchbox").fill(typed);
        await sees(page, result);
        await isInert();
      }
      await follow(page, MARKUP);
      for (const name of ["Public identities", "Device", "Filter criteria", "Repository data", "Subscriptions"])
        await sees(region(page, name), MARKUP);
      await sees(page, "method is <b>M");
      await press(page, "Delete");
      await sees(page.getByRole("dialog"), `Delete ${MARKUP}?`);
      await isInert();
      await press(page, "Cancel");
      await follow(page, "Edit");
      await field(page, "Alias set").fill(`${MARKUP}2`);
      await press(page, "Review changes");
      await sees(page.getByRole("dialog"), `${MARKUP}2`);
      await isInert();
      await page.keyboard.press("Escape");
      await open(page, MARKUP);
      await press(page, "Start a trace");
      await sees(page, `Trace of ${MARKUP}`);
      await hss.run("sh", "pull", identity.uri, "0", "--service", MARKUP);
      await page.getByRole("button", { name: /^UDA/ }).click();
      await sees(region(page, "Messages"), MARKUP);
      await sees(region(page, "Message"), '<img src="x"/>');
      await isInert();
      await follow(page, "Trace");
      await sees(page.getByRole("table"), MARKUP);
      await isInert();
      await follow(page, "Import");
      await field(page, "File").setInputFiles(file(MARKUP, Buffer.from(JSON.stringify({ id: MARKUP, "<b>": 1 }))));
      await sees(page.getByRole("table"), "<b>");
      await isInert();
    }));

  it("shows a read token no write controls", () =>
    signedIn(async (page) => {
      const writeControls = page
        .locator("a, button")
        .filter({ hasText: /^(New subscriber|Edit|Delete|Import|Replay|Start.*|Stop)$/ });
      await follow(page, "Subscribers");
      await sees(page, "conferencing");
      assert.equal(await writeControls.count(), 0);
      await open(page, "alice");
      assert.equal(await writeControls.count(), 0);
      await hss.request("traces", { method: "POST", body: JSON.stringify({ subscriber: "bob" }) });
      await follow(page, "Trace");
      await sees(page, "Recent traces");
      assert.equal(await writeControls.count(), 0);
      await follow(page, "bob");
      await sees(page, "Trace of bob");
      assert.equal(await writeControls.count(), 0);
      await page.goto(`${hss.url}#/edit?id=alice`);
      await sees(page, "needs a token that may write");
      const headers = { authorization: `Bearer ${READ_TOKEN}` };
      assert.equal((await hss.request("replay", { method: "POST", headers, body: "<a/>" })).status, 403);
    }, READ_TOKEN));

  it("is served under a strict policy, and leaves the browser no credential that another site could use", () =>
    signedIn(async (page) => {
      await sees(page, "Directory servers");
      const policy = (await fetch(hss.url)).headers.get("content-security-policy") ?? "";
      assert.match(policy, /^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/);
      assert.doesNotMatch(policy, /unsafe/);
      assert.deepEqual(await page.context().cookies(), []);
      const write = () =>
        fetch("api/v1/subscribers/alice", { method: "DELETE", credentials: "include" }).then((answer) => answer.status);
      assert.equal(await page.evaluate(write), 401);
    }));
});
