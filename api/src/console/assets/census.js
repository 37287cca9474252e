// Follows the census over its WebSocket. Counts change at once, and the rest of the page soon after.
/* global noteTrouble, refresh */

/** @typedef {{ code: string, census: number, utilization: number | null, level: "green" | "amber" | "red" | null }} Unit */
/** @typedef {{ type: string, total: number, emergency: number, on_leave: number, units: Unit[] }} Frame */

/** `parts.rs` has the same words. */
const LEVELS = {
  green: ["good", "Has room"],
  amber: ["warning", "Filling"],
  red: ["bad", "Critical"],
  none: ["plain", "No capacity set"],
};
/** The server sends a heartbeat every five seconds. */
const LONGEST_SILENCE_MS = 12_000;
const LONGEST_PAUSE_MS = 5000;
const BETWEEN_REFRESHES_MS = 2000;

/** @type {Frame | null} The last frame, while the socket is open. */
let totals = null;
/** @type {Map<string, Unit>} */
const units = new Map();
/** @type {number | undefined} */
let catchUpTimer;
let isFollowing = false;

/**
 * @param {Element | null} element
 * @param {string[]} toneAndWords
 */
function setBadge(element, [tone = "", words = ""]) {
  element?.setAttribute("data-tone", tone);
  if (element && element.textContent !== words) element.textContent = words;
}

function showCounts() {
  if (!totals) return;
  for (const name of /** @type {const} */ (["total", "emergency", "on_leave"])) {
    const text = totals[name].toLocaleString("en-US");
    document.querySelectorAll(`[data-count="${name}"]`).forEach((element) => element.replaceChildren(text));
  }
  for (const heading of document.querySelectorAll("[data-unit]")) {
    const [row, unit] = [heading.parentElement, units.get(heading.getAttribute("data-unit") ?? "")];
    if (!row || !unit) continue;
    const level = LEVELS[unit.level ?? "none"];
    const percent = (unit.utilization ?? 0) * 100;
    row.querySelector(".census")?.replaceChildren(String(unit.census));
    row.querySelector(".share")?.replaceChildren(unit.utilization === null ? "" : `${Math.round(percent)}%`);
    row.querySelector(".meter")?.setAttribute("data-tone", level[0] ?? "");
    row.querySelector(".fill")?.setAttribute("width", `${Math.min(percent, 100).toFixed(1)}%`);
    setBadge(row.querySelector(".badge"), level);
  }
}

/** @param {Frame} frame */
function takeFrame(frame) {
  totals = frame;
  frame.units.forEach((unit) => units.set(unit.code, unit));
  showCounts();
  setBadge(document.getElementById("live"), ["good", "Live"]);
  noteTrouble("socket", false);
  if (frame.type === "heartbeat") return;
  catchUpTimer ??= setTimeout(() => {
    catchUpTimer = undefined;
    void refresh();
  }, BETWEEN_REFRESHES_MS);
}

/**
 * @param {string} path
 * @param {number} failures In a row.
 */
function follow(path, failures) {
  const socket = new WebSocket(location.origin.replace(/^http/, "ws") + path);
  const giveUp = () => {
    // A dead link can take minutes to close, so nothing waits for that.
    socket.onmessage = socket.onclose = null;
    socket.close();
    clearTimeout(watchdog);
    totals = null;
    setBadge(document.getElementById("live"), ["bad", "Stale, reconnecting"]);
    noteTrouble("socket", true);
    void refresh();
    const pause = Math.min(500 * 2 ** failures, LONGEST_PAUSE_MS) * (0.5 + Math.random() / 2);
    setTimeout(() => follow(path, failures + 1), pause);
  };
  let watchdog = setTimeout(giveUp, LONGEST_SILENCE_MS);
  socket.onclose = giveUp;
  socket.onmessage = ({ data }) => {
    failures = 0;
    clearTimeout(watchdog);
    watchdog = setTimeout(giveUp, LONGEST_SILENCE_MS);
    takeFrame(JSON.parse(data));
  };
}

/** The first facility may appear only after the page has loaded. A refresh may be older than the last frame. */
function followOrCatchUp() {
  const path = document.querySelector("[data-socket]")?.getAttribute("data-socket");
  if (path && !isFollowing) follow(path, 0);
  isFollowing ||= Boolean(path);
  showCounts();
}

document.addEventListener("refreshed", followOrCatchUp);
followOrCatchUp();
