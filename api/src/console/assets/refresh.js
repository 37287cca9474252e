// Keeps a page current without reloading it, and clears the screen when the session ends.
// The scripts in this folder are served as one module, in this order: refresh, forms, census.

const main = /** @type {HTMLElement} */ (document.querySelector("main"));
const PATIENCE_MS = 10_000;
/** @type {Set<string>} What makes the page untrustworthy now. */
const troubles = new Set();
let currentAt = new Date();
let refreshes = 0;
/** @type {number | undefined} */
let refreshTimer;

/**
 * Says so while anything keeps the page from being current.
 * @param {string} trouble
 * @param {boolean} holds
 */
function noteTrouble(trouble, holds) {
  troubles[holds ? "add" : "delete"](trouble);
  if (troubles.size === 0) currentAt = new Date();
  const words = `Stale since ${currentAt.toLocaleTimeString()}: Wardbell cannot be reached. Trying again.`;
  const notice = /** @type {HTMLElement} */ (document.getElementById("stale"));
  if (notice.textContent !== (troubles.size ? words : "")) notice.textContent = troubles.size ? words : "";
  document.body.classList.toggle("is-stale", troubles.size > 0);
}

/**
 * An element that stands for something else is replaced, so that a button never changes its meaning in place.
 * @param {Node} node
 * @returns {string}
 */
function identity(node) {
  if (!(node instanceof Element)) return node.nodeName;
  return [node.nodeName, node.id, node.getAttribute("data-key"), node.getAttribute("data-call")].join(" ");
}

/**
 * Changes only what differs, which keeps the focus, the scroll and whatever is being typed.
 * @param {Node} old
 * @param {Node} fresh
 */
function morph(old, fresh) {
  if (!(old instanceof Element && fresh instanceof Element)) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  if (old.matches("[data-keep], dialog[open]")) return;
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  const [before, after] = [[...old.childNodes], [...fresh.childNodes]];
  after.forEach((child, position) => {
    const there = before[position];
    if (!there) old.append(child);
    else if (identity(there) === identity(child)) morph(there, child);
    else there.replaceWith(child);
  });
  before.slice(after.length).forEach((child) => child.remove());
}

/** @returns {Promise<void>} */
async function refresh() {
  const own = ++refreshes;
  clearTimeout(refreshTimer);
  try {
    const reply = await fetch(location.href, { headers: { "X-Background": "1" }, signal: AbortSignal.timeout(PATIENCE_MS) });
    if (reply.redirected) return location.replace(reply.url);
    if (reply.status >= 429) throw new Error(reply.statusText);
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    if (own !== refreshes) return;
    // Somebody may have logged in again in another tab.
    document.body.dataset.csrf = fresh.body.dataset.csrf;
    morph(main, fresh.querySelector("main") ?? main);
    noteTrouble("page", false);
    document.dispatchEvent(new Event("refreshed"));
  } catch {
    if (own !== refreshes) return;
    noteTrouble("page", true);
  }
  planRefresh();
}

/** Even a page that never changes asks again once the session may have timed out. */
function planRefresh() {
  const afterIdling = Math.min(Number(document.body.dataset.idleSeconds) + 1, 3600);
  const seconds = troubles.has("page") ? 3 : Number(main.dataset.refresh ?? afterIdling);
  refreshTimer = setTimeout(refresh, seconds * 1000);
}

planRefresh();
