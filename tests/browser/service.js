// A running Wardbell and a Chromium, for one file of tests.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import axe from "axe-core";
import { chromium } from "playwright-core";

const ROOT = new URL("../..", import.meta.url).pathname;
export const BINARY = path.resolve(ROOT, process.env.CARGO_TARGET_DIR ?? "target", "debug/wardbell");
const PASSWORD = "correct horse battery";
const PATIENCE_MS = 60_000;
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(WARDBELL_|DATABASE_URL)/.test(name)));

export async function eventually(what, look) {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await pause(50)) {
    const found = await look();
    if (found) return found;
  }
  throw new Error(`gave up waiting for ${what}`);
}

export function launchChromium() {
  const names = ["chromium", "chromium-browser", "google-chrome"];
  const onPath = process.env.PATH.split(":").flatMap((folder) => names.map((name) => path.join(folder, name)));
  const executablePath = process.env.CHROMIUM ?? onPath.find(fs.existsSync);
  assert.ok(executablePath, "Chromium is not on PATH: install it, or name it in CHROMIUM");
  return chromium.launch({ executablePath, args: ["--disable-background-networking", "--disable-component-update"] });
}

/** A page that fails its test on any error in the browser's console, and says yes to every question. */
export async function logIn(browser, url, email, password = PASSWORD) {
  const page = await browser.newPage({ viewport: { width: 1366, height: 768 } });
  page.setDefaultTimeout(PATIENCE_MS);
  page.errors = [];
  page.on("console", (message) => message.type() === "error" && page.errors.push(message.text()));
  page.on("pageerror", (error) => page.errors.push(String(error)));
  page.on("dialog", (dialog) => (dialog.type() === "confirm" ? dialog.accept() : page.errors.push("a script ran")));
  await page.goto(url);
  await assertSound(page);
  await page.getByLabel("Email address").fill(email);
  await page.getByLabel("Password").fill(password);
  await page.keyboard.press("Enter");
  await page.getByRole("navigation", { name: "Main" }).waitFor();
  return page;
}

export async function assertSound(page) {
  await page.evaluate(axe.source);
  const { violations, passes } = await page.evaluate(() => window.axe.run());
  const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
  assert.deepEqual(serious.map(({ id, nodes }) => `${id}: ${nodes[0].html}`), [], page.url());
  assert.ok(passes.length > 0);
  assert.deepEqual(page.errors, [], page.url());
}

export function start(...args) {
  const child = spawn(BINARY, args, { env });
  child.output = "";
  [child.stdout, child.stderr].forEach((stream) => stream.on("data", (text) => (child.output += text)));
  child.says = (pattern) =>
    eventually(pattern, () => {
      assert.equal(child.exitCode, null, child.output);
      return pattern.exec(child.output);
    });
  child.stop = () => child.kill() && once(child, "exit");
  return child;
}

export class Service {
  folder = fs.mkdtempSync(path.join(os.tmpdir(), "wardbell-browser-"));
  sent = 0;

  async start() {
    const addresses = ["--http", this.url?.replace("http://", "") ?? "127.0.0.1:0", "--mllp", "127.0.0.1:0"];
    this.process = start("serve", "--data-dir", this.folder, "--allow-callback-net", "127.0.0.1", "--log-format", "text", ...addresses);
    [, this.url] = await this.process.says(/ready: the API is at (\S+)\/docs/);
    const credentials = JSON.parse(fs.readFileSync(path.join(this.folder, "credentials.json")));
    const headers = { "client-id": credentials.client_id, "client-secret": credentials.client_secret };
    this.token = await (await fetch(`${this.url}/auth`, { headers })).text();
    this.organization = credentials.organization_id;
    this.source ??= this.addSource("Alder Creek");
  }

  async remove() {
    await this.process.stop();
    fs.rmSync(this.folder, { recursive: true });
  }

  admin(...args) {
    return JSON.parse(execFileSync(BINARY, ["admin", "--data-dir", this.folder, ...args], { env }));
  }

  addSource(name, ...flags) {
    return this.admin("sources", "create", "--organization-id", this.organization, "--name", name, ...flags).token;
  }

  addUser(role, organization = this.organization) {
    const email = `${role}-${organization.slice(-6)}@example.org`;
    this.admin("users", "create", "--organization-id", organization, "--email", email, "--role", role, "--password", PASSWORD);
    return email;
  }

  async call(method, route, body, token = this.token) {
    const headers = { Authorization: `Bearer ${token}` };
    const reply = await fetch(this.url + route, { method, headers, body: typeof body === "string" ? body : JSON.stringify(body) });
    const text = await reply.text();
    assert.ok(reply.ok, text);
    return text.startsWith("{") ? JSON.parse(text) : text;
  }

  /** Sends an ADT message that happens now, and waits until it has been processed. */
  async report(trigger, { name = "Tervane^Marisol", mrn = "1", place = "4W^412^A", facility = "ALDER", born = "19610423", visit = `V${mrn}`, source = this.source } = {}) {
    const time = new Date().toISOString().replace(/\D/g, "").slice(0, 14);
    const message = [
      `MSH|^~\\&|EHR|${facility}|||${time}||ADT^${trigger}|C${++this.sent}|P|2.5.1|${this.sent}`,
      `PID|1||${mrn}||${name}||${born}|F|||48 Larch Street^^Toledo^OH^43604`,
      `PV1|1|I|${place}^${facility}||||||||||||||||${visit}`,
    ];
    assert.match(await this.call("POST", "/api/v1/messages", message.join("\r"), source), /MSA\|AA/);
    await eventually("processing", async () => (await this.call("GET", "/api/v1/messages?status=received")).total === 0);
  }
}
