// What must hold on every page. The pages are found by following links, and checked against the routes in the source.

import assert from "node:assert/strict";
import fs from "node:fs";
import { after, before, test } from "node:test";
import { Service, assertSound, eventually, launchChromium, logIn, start } from "./service.js";

const ROUTES = fs.readFileSync(new URL("../../api/src/console/pages/mod.rs", import.meta.url), "utf8").match(/(?<=\.at\(")[^"]+/g);
const NAME = `<script>alert(1)</script>"'><img id=Zyxwv src=x>`;
const PLACE = `"><i id=injected>/?#%`;
const service = new Service();
/** An address for each route, as the administrator found them. */
const addresses = new Map();
let browser;

const routeOf = (address) => new URL(address).pathname.replace("/console", "").replace(/[0-9a-f-]{36}|\d+$/, ":id");

before(async () => {
  await service.start();
  browser = await launchChromium();
  const facility = `/api/v1/facilities/${encodeURIComponent(PLACE)}`;
  await service.call("PUT", facility, { name: PLACE });
  await service.call("PUT", `${facility}/units/${encodeURIComponent(PLACE)}`, { name: PLACE, capacity: 1 });
  await service.call("POST", "/api/v1/destinations", { kind: "webhook", name: PLACE, url: `${service.url}/nowhere` });
  const cell = `"${NAME.replaceAll('"', '""')}"`;
  const roster = await service.call("POST", "/api/v1/rosters", `id,first name,last name,dob,city,state\n${cell},Marisol,${cell},1961-04-23,Toledo,OH\n`);
  await eventually("the import", async () => (await service.call("GET", `/api/v1/rosters/${roster.id}`)).created);
  const stay = { name: `${NAME}^Marisol`, mrn: NAME, facility: PLACE, place: Array(3).fill(PLACE).join("^"), source: service.addSource(PLACE, "--room-roster", "true") };
  await service.report("A01", stay);
  await service.report("A02", { ...stay, mrn: "2", born: "19650101" });
  await service.report("A03", stay);
  await service.report("A01", { ...stay, visit: "again" });
  await service.call("POST", "/census/config", { facilityId: PLACE, scheduledTrigger: "0 0 6 1 1 ?" });
  await service.call("POST", `${facility}/census-runs`, [{ listType: "Admit", patientIds: ["Zyxwv"] }]);
  await service.call("POST", `${facility}/reconciliations`, `mrn,unit,room,bed\n${cell},4W,1,A\n`);
});
after(() => Promise.all([browser?.close(), service.remove()]));

test("a patient named <script> stays text, and axe finds nothing serious", async () => {
  const page = await logIn(browser, service.url, service.addUser("admin"));
  const showingTheName = [];
  addresses.set(routeOf(page.url()), page.url());
  for (const [route, address] of addresses) {
    await page.goto(address);
    assert.equal(await page.locator("body script, #Zyxwv, #injected").count(), 0, route);
    if ((await page.getByRole("main").innerText()).includes(NAME)) showingTheName.push(route);
    await assertSound(page);
    for (const link of await page.locator("a[href^='/console/']").evaluateAll((links) => links.map((one) => one.href))) {
      if (!addresses.has(routeOf(link))) addresses.set(routeOf(link), link);
    }
  }
  assert.deepEqual([...addresses.keys()].sort(), [...ROUTES].sort());
  for (const route of ["/beds", "/visits/:id", "/room-roster", "/patients", "/patients/:id", "/messages/:id", "/reviews", "/sandbox", "/alerts", "/alerts/:id", "/in-hospital", "/tasks/:id"]) {
    assert.ok(showingTheName.includes(route), `${route} shows the name as text`);
  }
});

test("a viewer reaches no name by any page, route or socket", async () => {
  const page = await logIn(browser, service.url, service.addUser("viewer"));
  const frames = [];
  page.on("websocket", (socket) => socket.on("framereceived", ({ payload }) => frames.push(payload)));
  await page.goto(`${service.url}/console/census?wall=1`);
  await service.report("A01", { name: `${NAME}^Marisol`, mrn: "Zyxwv", facility: PLACE });
  await eventually("a change", () => frames.some((frame) => JSON.parse(frame).total === 2));
  await assertSound(page);

  const ids = [...addresses.values()].join().match(/[0-9a-f-]{36}/g);
  const { paths } = await service.call("GET", "/openapi.json");
  const routes = Object.keys(paths).filter((route) => paths[route].get).map((route) => route.replace("{code}", encodeURIComponent(PLACE)));
  const filled = new Set(routes.flatMap((route) => [...ids, "Zyxwv"].map((id) => service.url + route.replace(/\{\w+\}/g, id))));
  const allowed = [];
  for (const address of [...addresses.values(), ...filled]) {
    const reply = await page.request.get(address);
    frames.push(await reply.text());
    if (reply.ok() && address.includes("/console/")) allowed.push(routeOf(address));
  }
  assert.deepEqual(frames.filter((text) => /Zyxwv|Marisol/.test(text)), []);
  assert.deepEqual(allowed.sort(), ["/account", "/alarms", "/census", "/facilities"]);
});

test("with no session, every page leads to the login", async () => {
  assert.equal(addresses.size, ROUTES.length);
  for (const [route, address] of addresses) {
    const reply = await fetch(address, { redirect: "manual" });
    assert.equal(reply.status, 303, route);
    assert.match(reply.headers.get("location"), /^\/console\/login/, route);
  }
});

test("another organization's administrator finds none of it", async () => {
  const stranger = service.admin("organizations", "create", "--name", "Lakeshore", "--mode", "sandbox");
  const page = await logIn(browser, service.url, service.addUser("admin", stranger.id));
  for (const [route, address] of addresses) {
    if (route.includes(":id")) {
      assert.equal((await page.request.get(address)).status(), 404, route);
      continue;
    }
    await page.goto(`${service.url}/console${route}`);
    assert.doesNotMatch(await page.content(), /Zyxwv|injected/, route);
    await assertSound(page);
  }
});

test("demo --keep opens onto a hospital that is already busy", async (t) => {
  const demo = start("demo", "--keep");
  t.after(() => demo.stop());
  const [, url, email, password] = await demo.says(/Console: +(\S+)\nEmail: +(\S+)\nPassword: +(\S+)\n/);
  const page = await logIn(browser, url, email, password);
  assert.ok(Number(await page.locator('.figure [data-count="total"]').innerText()) > 100);
  await assertSound(page);
  await page.getByRole("link", { name: "Bed board" }).click();
  await page.getByText("calls in an hour").waitFor();
  await assertSound(page);
  await page.getByRole("link", { name: "Worklist" }).click();
  await page.getByText("See the patient").first().waitFor();
  await assertSound(page);
});
