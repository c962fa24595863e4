// Keeps the view that the address names up to date, and asks for a token when the daemon wants one.

import { Forbidden, call, hasToken, useToken } from "./api.js";
import { byId, count, inputById } from "./dom.js";
import * as members from "./members.js";
import * as rollouts from "./rollouts.js";
import * as table from "./table.js";

/**
 * @typedef {object} Status
 * @property {string} system_id
 * @property {string} name
 * @property {boolean} converged
 * @property {number} table_entries
 * @property {{kind: string, message: string}[]} problems
 */

const INTERVAL_MS = 2000;
const VIEWS = new Map([["members", members], ["table", table], ["rollouts", rollouts]]);

let timer = 0;

/**
 * @param {HTMLElement} element
 * @param {string} text
 */
function say(element, text) {
  // A screen reader would repeat a live region that is set again.
  if (element.textContent !== text) {
    element.textContent = text;
  }
}

/** @param {string} wanted None, for the form that asks for a token. */
function showView(wanted) {
  byId("sign-in").hidden = wanted !== "";
  for (const name of VIEWS.keys()) {
    byId(`view-${name}`).hidden = name !== wanted;
    document.querySelector(`nav [href="#${name}"]`)?.setAttribute("aria-current", name === wanted ? "page" : "false");
  }
}

/** @param {Status} status */
function showStatus({ name, converged, problems }) {
  document.title = `${name} · rift-kvd`;
  say(byId("node"), `on ${name}`);
  const trouble = problems.length > 0 ? `has ${count(problems.length, "problem")}` : !converged && "has not converged";
  say(byId("health"), `This node ${trouble || "is healthy"}`);
  byId("health").className = trouble ? "warn" : "good";
}

/** @param {string} message */
function showError(message) {
  say(byId("error"), message);
  byId("error").hidden = message === "";
  document.body.classList.toggle("stale", message !== "");
}

async function refresh() {
  // The part after # is never sent, so a link may carry a token there.
  if (location.hash.startsWith("#token=")) {
    useToken(location.hash.slice("#token=".length));
    history.replaceState(null, "", "#members");
  }
  const name = VIEWS.has(location.hash.slice(1)) ? location.hash.slice(1) : "members";
  try {
    const status = await call("status");
    showStatus(status);
    showView(name);
    await VIEWS.get(name)?.refresh(status);
    showError("");
  } catch (error) {
    const isForbidden = error instanceof Forbidden;
    showError(error instanceof Error && (hasToken() || !isForbidden) ? error.message : "");
    say(byId("health"), "");
    if (isForbidden) {
      showView("");
      return byId("token").focus();
    }
  }
  clearTimeout(timer);
  timer = setTimeout(() => document.hidden || refresh(), INTERVAL_MS);
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  useToken(inputById("token").value.trim());
  inputById("token").value = "";
  refresh();
});
addEventListener("hashchange", refresh);
addEventListener("refresh", refresh);
document.addEventListener("visibilitychange", refresh);
refresh();
