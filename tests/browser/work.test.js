// What people come to the console to do.

import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import { after, before, test } from "node:test";
import { Service, assertSound, eventually, launchChromium, logIn } from "./service.js";

const service = new Service();
let browser, page;

before(async () => {
  await service.start();
  browser = await launchChromium();
  page = await logIn(browser, service.url, service.addUser("admin"));
});
after(() => Promise.all([browser?.close(), service.remove()]));

const open = (name) => page.getByRole("navigation", { name: "Main" }).getByRole("link", { name }).click();
const press = (name) => page.getByRole("button", { name }).click();
const sees = (text) => page.getByRole("main").getByText(text, { exact: true }).first().waitFor();
const total = (count) => page.locator('.figure [data-count="total"]').getByText(String(count), { exact: true }).waitFor();

test("an admission changes the census without a reload", async () => {
  await sees("No facility yet");
  await page.evaluate(() => (window.sameDocument = true));
  await service.report("A01");
  await sees("Live");
  await total(1);

  // With no refresh of the page getting through, only the socket can bring the news.
  await page.route("**/console/census", () => {});
  await service.call("PUT", "/api/v1/facilities/ALDER/units/4W", { capacity: 2 });
  await service.report("A01", { mrn: "2", name: "Okonkwo^Delphine", place: "4W^413^A" });
  await total(2);
  await page.getByRole("row", { name: /4W 2.*100% Critical/ }).waitFor();
  await page.unroute("**/console/census");
  assert.equal(await page.evaluate(() => window.sameDocument), true);
  await assertSound(page);
});

test("the census says when it is stale, and comes back by itself", async () => {
  await service.process.stop();
  await page.getByRole("alert").getByText(/^Stale since/).waitFor();
  await service.start();
  await service.report("A03", { mrn: "2", name: "Okonkwo^Delphine", place: "4W^413^A" });
  await total(1);
  await sees("Live");
  await page.getByText(/^Stale since/).waitFor({ state: "hidden" });
  // The browser logs each attempt that found nobody there.
  page.errors = page.errors.filter((error) => !/ERR_CONNECTION_|ERR_EMPTY_RESPONSE|WebSocket connection|503/.test(error));
  await assertSound(page);
});

test("a bed is cleaned with the keyboard alone", async () => {
  await open("Bed board");
  await page.getByRole("button", { name: "Start cleaning 4W 413 A" }).focus();
  for (const status of ["cleaning", "clean", "available"]) {
    await page.keyboard.press("Enter");
    await page.getByText(`4W 413 A is now ${status}`, { exact: true }).waitFor();
    await page.locator(`.bed[data-status="${status}"]`).waitFor();
  }
  const [, bed] = (await service.call("GET", "/api/v1/facilities/ALDER/bed-board")).items;
  assert.deepEqual(bed.steps.map((step) => step.status), ["dirty", "cleaning", "clean", "available"]);
  await assertSound(page);
});

test("a rejected message is replayed once its cause is mended", async () => {
  await service.report("A01", { mrn: "3", facility: "NORTH", source: service.addSource("Monitors", "--room-roster", "true") });
  await open("Facilities");
  await press("Register a facility");
  const dialog = page.getByRole("dialog");
  await dialog.getByLabel("ADT code").fill("NORTH");
  await dialog.getByLabel("Name").fill("Alder Creek North");
  await assertSound(page);
  await dialog.getByRole("button", { name: "Save" }).click();
  await sees("Alder Creek North");

  await open("Messages");
  await page.getByLabel("Status").selectOption("rejected");
  await press("Search");
  await page.waitForURL(/status=rejected/);
  await page.getByRole("row", { name: /Rejected room roster: .*facility/ }).getByRole("link").click();
  await sees("Tervane · Marisol");
  await assertSound(page);
  await press("Replay");
  await sees("Processed");
  await open("Room roster");
  await page.getByRole("row", { name: /3 Tervane, Marisol .* NORTH/ }).waitFor();
  await assertSound(page);
});

test("a sandbox event reaches a new webhook, is shown with its message, and is sent again", async (t) => {
  const received = [];
  const callback = http.createServer((request, reply) => received.push(request.headers) && reply.end()).listen(0, "127.0.0.1");
  await once(callback, "listening");
  t.after(() => callback.close());
  await open("Destinations");
  await press("Add a webhook");
  await page.getByRole("dialog").getByLabel("URL").fill(`http://127.0.0.1:${callback.address().port}/`);
  await page.keyboard.press("Enter");
  await page.getByRole("dialog").getByText(/^whsec_/).waitFor();
  await press("Done");

  await open("Sandbox");
  await press("Add an invented one");
  for (const trigger of ["A01", "A02", "A03", "A04", "A05", "A06", "A07", "A08"]) {
    await press(trigger);
    await page.getByText(`|ADT^${trigger}^`).waitFor();
    await sees(trigger === "A05" ? "None is sent" : "Shown here, and sent nowhere");
  }
  await page.getByLabel("Callback").selectOption({ index: 1 });
  await press("A01");
  await sees("Succeeded");
  assert.equal(received.length, 1);
  await page.getByText(`webhook-signature: ${received[0]["webhook-signature"]}`).waitFor();
  await page.getByText('"patient_id": "sample-1"').waitFor();
  await assertSound(page);

  await open("Destinations");
  await page.getByRole("link", { name: "Webhook" }).click();
  await press("Resend");
  await eventually("the second attempt", () => received[1]?.["webhook-id"] === received[0]["webhook-id"]);
  await assertSound(page);
});

test("a roster is uploaded with its errors by row, and a doubtful match is confirmed", async () => {
  await open("Rosters");
  const file = "Member ID,First Name,Last Name,DOB,Sex,City,State\nm-7,Ines,Valcourt,3/14/1950,F,Toledo,OH\nm-8,No,Birthday,,F,,\n";
  await page.locator("[type=file]").setInputFiles({ name: "members.csv", mimeType: "application/vnd.ms-excel", buffer: Buffer.from(file) });
  await press("Upload");
  await sees("Done");
  await page.getByRole("row", { name: /^3 / }).waitFor();
  await assertSound(page);

  await service.report("A01", { mrn: "7", name: "Valcourt^Ines", born: "19571130", place: "4W^7^A" });
  await open("Match review");
  await page.getByRole("row", { name: /Born 1957-11-30 1950-03-14 Different/ }).waitFor();
  await assertSound(page);
  await press("Same person");
  await sees("Nothing waits for review");
  assert.equal((await service.call("GET", "/hl7v2/patient/m-7")).messages.length, 1);
});

test("a care manager goes from a discharge to a completed task", async () => {
  const manager = await logIn(browser, service.url, service.addUser("care_manager"));
  const [shown, dialog] = [(text) => manager.getByRole("main").getByText(text, { exact: true }).first().waitFor(), manager.getByRole("dialog")];
  await manager.getByRole("heading", { name: "Worklist" }).waitFor();
  await service.report("A03", { mrn: "7", name: "Valcourt^Ines", born: "19500314", place: "4W^7^A" });
  await manager.reload();
  await assertSound(manager);
  await manager.getByRole("row", { name: /Valcourt, Ines Call Discharge/ }).getByRole("link").click();

  await manager.getByRole("button", { name: "Assign" }).click();
  await dialog.getByLabel("Assigned to").selectOption({ index: 1 });
  await dialog.getByLabel("Complexity").selectOption("high");
  await dialog.getByRole("button", { name: "Save" }).click();
  await manager.getByRole("button", { name: "Record an attempt" }).click();
  await dialog.getByLabel("Note").fill("<b>Feels well</b>");
  await assertSound(manager);
  await manager.keyboard.press("Enter");
  await Promise.all([shown("<b>Feels well</b>"), shown("On time")]);
  await manager.getByRole("button", { name: "Complete" }).click();
  await dialog.getByRole("button", { name: "Save the outcome" }).click();
  await shown("Done");
  await assertSound(manager);
  const [task] = (await service.call("GET", "/api/v1/tasks?status=done")).items;
  assert.deepEqual([task.outcome, task.complexity, task.entries[0].reached, Boolean(task.assignee_id)], ["visit_completed", "high", true, true]);

  await manager.goto(`${service.url}/console/reports?by=facility`);
  const [download] = await Promise.all([manager.waitForEvent("download"), manager.getByRole("link", { name: "Download CSV" }).click()]);
  assert.match(fs.readFileSync(await download.path(), "utf8"), /^ALDER,1,1,1,1,1,1,1,/m);
  await manager.close();
});

test("a destination's filters are set by ticking them", async () => {
  await open("Destinations");
  await page.getByRole("link", { name: "Webhook" }).click();
  await press("Edit");
  const dialog = page.getByRole("dialog");
  await dialog.getByText("Only some alerts").click();
  for (const label of [/^A01/, /^A03/, "Post-acute", "Without updates"]) await dialog.getByLabel(label).check();
  await dialog.getByLabel("Cohorts").fill("ACO, Heart failure");
  await assertSound(page);
  await dialog.getByRole("button", { name: "Save" }).click();
  await sees("Meaningful alerts (v1.hl7v2; A01 or A03; Post-acute; ACO or Heart failure)");
});

test("a form names what is wrong by its label, and keeps what was typed", async () => {
  await page.goto(`${service.url}/console/account`);
  await page.getByLabel("Current password").fill("a guess");
  await page.getByLabel("New password").fill("short");
  await press("Change it");
  await sees("New password must be 12 to 1,024 characters");
  assert.equal(await page.locator(":focus[aria-invalid]").inputValue(), "short");
  assert.match(page.errors.pop(), /status of 422/);
  await assertSound(page);
});

test("a census is scheduled and run now, and a held run is released", async (t) => {
  let entry = Array.from({ length: 12 }, (_, number) => ({ item: { reference: `Patient/p${number}` } }));
  const ehr = http.createServer((_, reply) => reply.end(JSON.stringify({ resourceType: "List", entry }))).listen(0, "127.0.0.1");
  t.after(() => ehr.close());
  await once(ehr, "listening");
  await open("Schedules");
  await press("Add a schedule");
  await page.getByLabel("Facility code").fill("BIRCH");
  await page.getByLabel("When").fill("0 0 6 1 1 ?");
  await page.keyboard.press("Enter");
  await sees("No run yet");
  const source = { method: "list", url: `http://127.0.0.1:${ehr.address().port}`, lists: [{ list_id: "in", list_type: "Admit" }] };
  await service.call("PUT", "/api/v1/facilities/BIRCH/census-source", source);
  await press("Run now");
  await page.getByRole("row", { name: /Done 12 0/ }).waitFor();
  entry = [];
  await press("Run now");
  await page.getByRole("row", { name: /Held 12 of 12 open visits/ }).waitFor();
  await assertSound(page);
  await press("Release");
  await page.getByRole("row", { name: /forced Done 0 12/ }).waitFor();
  await assertSound(page);
});
