// How far each prefix that some node syncs has been applied.

import { call } from "./api.js";
import { byId, count, make, naturalOrder, redraw } from "./dom.js";

/** @typedef {{prefix: string, name: string, state: string, message?: string}} Sync */

/** The worst first. */
const STATES = ["failed", "unreachable", "behind", "current"];
const MAX_ROWS = 50;

export async function refresh() {
  /** @type {{nodes: Sync[]}} */
  const { nodes } = await call("table.rollout");
  nodes.sort((a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state) || naturalOrder(a.name, b.name));
  const rollouts = [...Map.groupBy(nodes, (it) => it.prefix)].sort(([a], [b]) => naturalOrder(a, b));
  redraw(byId("view-rollouts"), nodes, () =>
    nodes.length > 0
      ? rollouts.map(([prefix, syncs]) => drawRollout(prefix, syncs))
      : [make("p", { class: "card" }, "No node runs rift-kvctl table sync for a prefix that you may read.")],
  );
}

/**
 * @param {string} prefix
 * @param {Sync[]} syncs
 */
function drawRollout(prefix, syncs) {
  const current = syncs.filter((it) => it.state === "current").length;
  const progress = `${current.toLocaleString("en")} of ${count(syncs.length, "node")} current`;
  const titles = make("tr", {}, ["Node", "State", "Message"].map((title) => make("th", { scope: "col" }, title)));
  const rows = syncs.slice(0, MAX_ROWS).map(({ name, state, message }) => {
    return make("tr", {}, make("td", {}, name), make("td", { class: state }, state), make("td", {}, message ?? ""));
  });
  return make(
    "article",
    { class: "card" },
    make("h2", {}, prefix),
    make("p", { class: current === syncs.length ? "good" : "warn" }, progress),
    make("progress", { value: current, max: syncs.length, "aria-label": progress }),
    make("table", {}, titles, rows),
    syncs.length > MAX_ROWS && make("p", { class: "faint" }, `and ${syncs.length - MAX_ROWS} more, none of them worse`),
  );
}
