// A whole HSS on free loopback ports, with the sample subscribers.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

/** @import { AddressInfo } from "node:net" */

export const WRITE_TOKEN = "write-0123456789abcdef0123456789abcdef";
export const READ_TOKEN = "read-0123456789abcdef0123456789abcdef";

const CONFIGURATION = `
  application-server = [
    {host = "as1.ims.example.org", pull = "all", update = "all", subscribe = "all"},
    {host = "as2.ims.example.org", pull = "all", update = "all", subscribe = "all"},
  ]
  api.token = [
    {name = "operator", role = "write", token-file = "write.token"},
    {name = "support", role = "read", token-file = "read.token"},
  ]`;

/** @param {number} count */
async function freeAddresses(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const addresses = servers.map((server) => `127.0.0.1:${/** @type {AddressInfo} */ (server.address()).port}`);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return addresses;
}

/** Repeats `probe` until it holds. @param {string} what @param {() => boolean | Promise<boolean>} probe */
export async function until(what, probe) {
  for (let attempt = 0; attempt < 600; attempt++) {
    if (await probe()) return;
    await sleep(100);
  }
  throw new Error(`gave up waiting for ${what}`);
}

/** Without a configuration file it starts as from scripts/run, and generates its token. */
export async function startHss({ isConfigured = true } = {}) {
  const binary = process.env.HSS_FE;
  if (!binary) throw new Error("HSS_FE must name the binary; scripts/console test sets it");
  const cwd = await mkdtemp(join(tmpdir(), "hss-fe-console-"));
  const [diameter, ldap, subscribe, notify, admin, api] = await freeAddresses(6);
  const env = {
    PATH: process.env.PATH,
    HSS_FE_DIAMETER_LISTEN: `tcp://${diameter}`,
    HSS_FE_UD_LDAP: `ldap://${ldap}`,
    HSS_FE_UD_SUBSCRIBE_URL: `http://${subscribe}/`,
    HSS_FE_UD_NOTIFY_LISTEN: notify,
    HSS_FE_ADMIN_LISTEN: admin,
    HSS_FE_API_LISTEN: api,
    HSS_FE_CONFIG: isConfigured ? join(cwd, "hss-fe.toml") : undefined,
  };
  if (env.HSS_FE_CONFIG) {
    await writeFile(env.HSS_FE_CONFIG, CONFIGURATION);
    await writeFile(join(cwd, "write.token"), WRITE_TOKEN, { mode: 0o600 });
    await writeFile(join(cwd, "read.token"), READ_TOKEN, { mode: 0o600 });
  }

  const child = spawn(binary, ["standalone", "--sample"], { cwd, env });
  const exited = once(child, "exit");
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  await until("the HSS", () => {
    if (child.exitCode !== null) throw new Error(`the HSS ended:\n${output}`);
    return output.includes("openapi.json");
  });

  const url = `http://${api}/`;
  return {
    url,
    greeting: output,
    /** @param {...string} args */
    run: (...args) => promisify(execFile)(binary, args, { cwd, env }),
    /** @param {string} path @param {{method?: string, body?: string, headers?: Record<string, string>}} options */
    request: (path, { headers, ...options } = {}) =>
      fetch(`${url}api/v1/${path}`, { ...options, headers: { authorization: `Bearer ${WRITE_TOKEN}`, ...headers } }),
    async stop() {
      child.kill();
      await exited;
      await rm(cwd, { recursive: true, force: true });
    },
  };
}
