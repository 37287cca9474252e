// Sends a form that has `data-call` to the JSON API, and shows what came of it.
/* global refresh */

/** @typedef {Record<string, unknown>} Values */
/** @typedef {{ message?: string, errors?: { field: string, message: string }[] }} Refusal */

const TOAST_MS = 6000;
/** @type {number | undefined} */
let toastTimer;

/**
 * @param {string} words
 * @param {boolean} failed
 */
function toast(words, failed) {
  const element = /** @type {HTMLElement} */ (document.getElementById("toast"));
  element.textContent = words;
  element.classList.toggle("failed", failed);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => element.replaceChildren(), TOAST_MS);
}

/**
 * @param {HTMLFormElement} form
 * @returns {HTMLInputElement[]}
 */
function controls(form) {
  return [.../** @type {NodeListOf<HTMLInputElement>} */ (form.querySelectorAll("input[name], select[name]"))];
}

/**
 * A control's name is the API's field, with a mark: `[]` for a list of one, `[#]` for a list of numbers, `[,]` for a
 * list of words, `[+]` for a list of the boxes that are ticked, `!` for true or false, and `?` for null when it is empty.
 * @param {HTMLInputElement} control
 * @returns {[string, unknown]}
 */
function readControl({ name, type, value, checked, files, form }) {
  const [, field = "", mark = ""] = /^([\w.]+)(.*)$/.exec(name) ?? [];
  const items = value.split(",").map((item) => item.trim()).filter(Boolean);
  if (type === "file") return [field, files?.[0]];
  if (mark === "[+]") return [field, new FormData(form ?? undefined).getAll(name)];
  if (mark === "!") return [field, value === "true"];
  if (type === "checkbox") return [field, checked];
  if (mark === "[,]") return [field, items];
  if (value === "") return [field, mark === "?" ? null : undefined];
  if (mark === "[#]") return [field, items.map(Number)];
  if (mark === "[]") return [field, [value]];
  return [field, type === "number" ? Number(value) : value];
}

/**
 * A dot in a field's name puts it in an object.
 * @param {HTMLFormElement} form
 * @returns {Values}
 */
function readForm(form) {
  /** @type {Values} */
  const values = {};
  for (const [path, value] of controls(form).map(readControl)) {
    const [field = "", inner] = path.split(".");
    values[field] = inner ? Object.assign(values[field] ?? {}, { [inner]: value }) : value;
  }
  return values;
}

/**
 * @param {string} template
 * @param {Values} values
 * @param {(text: string) => string} escape
 * @returns {string}
 */
function fill(template, values, escape = encodeURIComponent) {
  return template.replace(/\{(\w+)\}/g, (_, name) => escape(String(values[name] ?? "")));
}

/**
 * With a file, that is the body and the other values are the query. Only XMLHttpRequest tells an upload's progress.
 * @param {string} call Such as `POST /api/v1/patients`.
 * @param {Values} values
 * @param {HTMLFormElement} form
 * @returns {Promise<Values>}
 */
function send(call, { file, ...values }, form) {
  const [method = "", path = ""] = fill(call, values).split(" ");
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  const query = file ? `?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}` : "";
  const request = new XMLHttpRequest();
  request.open(method, path + query);
  request.responseType = "json";
  request.setRequestHeader("X-CSRF-Token", document.body.dataset.csrf ?? "");
  request.setRequestHeader("Content-Type", file ? "application/octet-stream" : "application/json");
  if (file) {
    const bar = form.appendChild(Object.assign(document.createElement("progress"), { ariaLabel: "Uploading" }));
    request.upload.onprogress = ({ loaded, total }) => Object.assign(bar, { max: total, value: loaded });
    request.onloadend = () => bar.remove();
  }
  return new Promise((resolve, reject) => {
    request.onerror = () => reject({ message: "Wardbell cannot be reached. Try again." });
    request.onload = () => {
      if (request.status === 401) location.reload();
      (request.status < 400 ? resolve : reject)(request.response ?? {});
    };
    request.send(file instanceof File ? file : JSON.stringify(values));
  });
}

/**
 * Names each fault by its field's label, and puts the cursor in the first.
 * @param {HTMLFormElement} form
 * @param {Refusal} refusal
 */
function showFaults(form, { message = "That did not work.", errors = [] }) {
  const lines = errors.map(({ field, message }) => {
    const control = controls(form).find((one) => readControl(one)[0] === (field === "body" ? "file" : field));
    control?.setAttribute("aria-invalid", "true");
    return `${control?.closest("label")?.querySelector("span")?.textContent ?? field} ${message}`;
  });
  const text = lines.join("\n") || message;
  const words = text.charAt(0).toUpperCase() + text.slice(1);
  const place = form.querySelector(".faults");
  if (place) place.textContent = words;
  else toast(words, true);
  /** @type {HTMLElement | null} */ (form.querySelector("[aria-invalid]"))?.focus();
}

/**
 * @param {string[]} names
 * @param {Values} reply
 */
function reveal(names, reply) {
  const dialog = /** @type {HTMLDialogElement} */ (document.getElementById("secret"));
  const list = /** @type {HTMLElement} */ (dialog.querySelector("dl"));
  for (const name of names.filter((name) => reply[name])) {
    const entry = list.appendChild(document.createElement("div"));
    entry.appendChild(document.createElement("dt")).textContent = name.replaceAll("_", " ");
    entry.appendChild(document.createElement("dd")).textContent = String(reply[name]);
  }
  dialog.onclose = () => list.replaceChildren();
  if (list.hasChildNodes()) dialog.showModal();
}

/**
 * @param {HTMLFormElement} form
 * @param {HTMLButtonElement | null} pressed
 * @returns {Promise<void>}
 */
async function submit(form, pressed) {
  const { call = "", body = "{}", then, go, done, ask, reveal: secrets } = form.dataset;
  if (form.ariaBusy || (ask && !confirm(ask))) return;
  /** @type {Values} */
  const values = { ...JSON.parse(body), ...readForm(form) };
  if (pressed?.name) values[pressed.name] = pressed.value;
  controls(form).forEach((control) => control.removeAttribute("aria-invalid"));
  form.querySelector(".faults")?.replaceChildren();
  form.ariaBusy = "true";
  try {
    const reply = await send(call, values, form);
    if (then) await send(fill(then, reply), {}, form);
    if (go) return location.assign(fill(go, { ...values, ...reply }));
    form.closest("dialog")?.close();
    form.reset();
    if (secrets) reveal(secrets.split(" "), reply);
    await refresh();
    if (done) toast(fill(done, reply, String), false);
  } catch (refusal) {
    showFaults(form, /** @type {Refusal} */ (refusal));
  } finally {
    form.ariaBusy = null;
  }
}

document.addEventListener("submit", (event) => {
  if (event.target instanceof HTMLFormElement && event.target.dataset.call) {
    event.preventDefault();
    void submit(event.target, /** @type {HTMLButtonElement | null} */ (event.submitter));
  }
});

document.addEventListener("click", ({ target }) => {
  if (!(target instanceof Element)) return;
  const opened = target.closest("[data-opens]")?.nextElementSibling;
  if (opened instanceof HTMLDialogElement) opened.showModal();
  if (target.closest("[data-closes]")) target.closest("dialog")?.close();
});
