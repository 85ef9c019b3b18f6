// Headless Chromium. CHROMIUM names another program, and SCREENSHOTS a folder for pictures of the pages.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

/** @import { Browser, Page } from "playwright-core" */

export function startBrowser() {
  const onPath = (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => join(folder, "chromium"))
    .find(existsSync);
  // Chromium cannot start its sandbox as root.
  const chromiumSandbox = process.getuid?.() !== 0;
  return chromium.launch({
    executablePath: process.env.CHROMIUM ?? onPath,
    chromiumSandbox,
    args: ["--disable-gpu", "--disable-quic"],
  });
}

/**
 * Gives `work` a new tab. A script error, a breach of the content policy or a request to another site fails it.
 * @param {Browser} browser @param {string} url @param {(page: Page) => Promise<void>} work
 */
export async function withPage(browser, url, work) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 } });
  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.text().includes("Content Security Policy") && faults.push(message.text()));
  page.on("request", (request) => new URL(request.url()).origin !== new URL(url).origin && faults.push(request.url()));
  try {
    await page.goto(url);
    await work(page);
  } catch (error) {
    console.error(faults, await page.locator("body").innerText());
    throw error;
  } finally {
    await page.close();
  }
  assert.deepEqual(faults, []);
}

/** @param {Page} page @param {string} name */
export async function screenshot(page, name) {
  if (!process.env.SCREENSHOTS) return;
  await page.evaluate(() => scrollTo(0, 0));
  for (const colorScheme of /** @type {const} */ (["dark", "light"])) {
    await page.emulateMedia({ colorScheme });
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${colorScheme}.png`), fullPage: true });
  }
}
