// The members by level and label, their links, and their problems.

import { callForAll } from "./api.js";
import { cureFor } from "./cures.js";
import { byId, count, factList, inputById, keyAt, keyed, make, moveByKeys, naturalOrder, redraw } from "./dom.js";

/**
 * @typedef {object} Member
 * @property {string} system_id
 * @property {string} name
 * @property {number | null} level
 * @property {string} version
 * @property {Record<string, string>} labels
 * @property {string[]} problems
 * @property {string} state
 * @property {number} since_seconds
 * @property {boolean} converged
 */
/** @typedef {{from: string, to: string, bidirectional: boolean}} Link */
/** @typedef {import("./main.js").Status} Status */

/** With more links than this, only those of the chosen member are drawn. */
const MAX_LINES = 200;
const MAX_NAMED = 8;

/** @type {Member[]} */
let members = [];
/** @type {Link[]} */
let links = [];
let chosen = "";

/** @param {Status} status */
export async function refresh(status) {
  chosen ||= status.system_id;
  drawProblems(status);
  /** @type {[Member[], Link[]]} */
  const [all, known] = await Promise.all([callForAll("members", "members"), callForAll("topology", "links")]);
  members = all.sort((a, b) => (b.level ?? -1) - (a.level ?? -1) || naturalOrder(a.name, b.name));
  // What a node has said of its links outlasts it.
  const up = new Set(members.filter((it) => it.state === "up").map((it) => it.system_id));
  links = known.filter((it) => it.bidirectional && up.has(it.from) && up.has(it.to));
  drawProblems(status);
  draw();
}

/** @param {Member} member */
function troublesOf({ state, problems }) {
  return { up: problems, left: [] }[state] ?? [state];
}

/** @param {Status} status */
function drawProblems(status) {
  const others = members.filter((it) => it.system_id !== status.system_id);
  const troubles = others.flatMap((member) => troublesOf(member).map((kind) => ({ kind, name: member.name })));
  const rows = status.problems.slice(0, 50).map((it) => ({ kind: it.kind, names: [status.name], cure: it.message }));
  for (const [kind, alike] of Map.groupBy(troubles, (it) => it.kind)) {
    rows.push({ kind, names: alike.map((it) => it.name), cure: cureFor(kind) });
  }
  redraw(byId("problems"), rows, () =>
    rows.map(({ kind, names, cure }) => {
      const named = names.slice(0, MAX_NAMED).flatMap((name, place) => [place ? ", " : ": ", make("bdi", {}, name)]);
      const more = names.length > MAX_NAMED && ` and ${names.length - MAX_NAMED} more`;
      return make("li", {}, make("strong", {}, kind), named, more, make("p", { class: "faint" }, cure));
    }),
  );
}

function draw() {
  const grouping = inputById("grouping");
  const labels = [...new Set(members.flatMap((it) => Object.keys(it.labels)))].sort(naturalOrder);
  redraw(grouping, labels, () => {
    const wanted = grouping.dataset.chosen ?? labels[0];
    return ["", ...labels].map((it) => make("option", it === wanted ? { value: it, selected: "" } : { value: it }, it || "nothing"));
  });
  const words = inputById("member-filter").value.toLowerCase().split(" ");
  const shown = members.filter((member) => {
    const tags = Object.entries(member.labels).map((label) => label.join("="));
    const text = [member.name, member.system_id, member.state, ...member.problems, ...tags].join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  });
  const up = members.filter((it) => it.state === "up").length;
  const found = shown.length < members.length ? `, ${shown.length.toLocaleString("en")} shown` : "";
  byId("member-count").textContent = `${up.toLocaleString("en")} of ${count(members.length, "member")} up${found}`;
  const looks = shown.map((it) => ({ ...it, since_seconds: 0 }));
  redraw(byId("levels"), [looks, grouping.value, chosen], () => drawLevels(shown, grouping.value));
  drawLinks();
  drawChosen();
}

/**
 * @param {Member[]} shown
 * @param {string} label
 */
function drawLevels(shown, label) {
  const stop = shown.find((it) => it.system_id === chosen) ?? shown[0];
  /** @param {Member} member */
  const groupOf = (member) => (Object.hasOwn(member.labels, label) ? `${label} ${member.labels[label]}` : "");
  return [...Map.groupBy(shown, (it) => it.level)].map(([level, ofLevel]) => {
    const groups = [...Map.groupBy(ofLevel, groupOf)].sort(([a], [b]) => naturalOrder(a, b));
    const boxes = groups.map(([title, group]) => {
      const buttons = group.map((it) => button(it, it === stop));
      return make("div", { class: title ? "group named" : "group" }, title !== "" && make("h3", {}, title), buttons);
    });
    const title = make("h2", {}, level === null ? "No level" : `Level ${level}`);
    return make("div", { class: "level" }, title, make("div", { class: "groups" }, boxes));
  });
}

/**
 * @param {Member} member
 * @param {boolean} isTabStop
 */
function button(member, isTabStop) {
  const look = member.state === "up" && member.problems.length > 0 ? "warn" : member.state;
  const attributes = {
    class: `member ${look}`,
    "data-key": member.system_id,
    "aria-label": [member.name, member.state, ...member.problems].join(", "),
    "aria-pressed": member.system_id === chosen,
    tabindex: isTabStop ? 0 : -1,
  };
  return make("button", attributes, member.name);
}

/** @param {Link} link */
function isOfChosen({ from, to }) {
  return from === chosen || to === chosen;
}

function drawLinks() {
  const frame = byId("links").getBoundingClientRect();
  const buttons = new Map(keyed(byId("levels")).map((it) => [it.dataset.key, it]));
  const lines = (links.length > MAX_LINES ? links.filter(isOfChosen) : links).slice(0, MAX_LINES).flatMap((link) => {
    const ends = [link.from, link.to].flatMap((id) => buttons.get(id)?.getBoundingClientRect() ?? []);
    const line = document.createElementNS("http://www.w3.org/2000/svg", "line");
    ends.forEach((end, place) => {
      line.setAttribute(`x${place + 1}`, String(end.x + end.width / 2 - frame.x));
      line.setAttribute(`y${place + 1}`, String(end.y + end.height / 2 - frame.y));
    });
    line.classList.toggle("chosen", isOfChosen(link));
    return ends.length === 2 ? [line] : [];
  });
  byId("links").replaceChildren(...lines);
}

/** @param {number} seconds */
function roughly(seconds) {
  /** @type {[number, string][]} */
  const units = [[86400, "day"], [3600, "hour"], [60, "minute"]];
  const unit = units.find(([length]) => seconds >= length);
  return unit ? count(Math.floor(seconds / unit[0]), unit[1]) : "under a minute";
}

function drawChosen() {
  const member = members.find((it) => it.system_id === chosen);
  const ends = new Set(links.filter(isOfChosen).flatMap((it) => [it.from, it.to]));
  const neighbors = members.filter((it) => it !== member && ends.has(it.system_id));
  const since = roughly(member?.since_seconds ?? 0);
  const looks = [member, ...neighbors].map((it) => ({ ...it, since_seconds: 0 }));
  redraw(byId("member"), [looks, since], () => {
    if (!member) {
      return ["Choose a member."];
    }
    const facts = factList([
      ["State", `${member.state} for ${since}${member.state === "up" && !member.converged ? ", not converged" : ""}`],
      ["System ID", make("code", {}, member.system_id)],
      ["Level", String(member.level ?? "none")],
      ["Version", member.version],
      ...Object.entries(member.labels),
    ]);
    return [
      make("h2", {}, member.name),
      facts,
      ...troublesOf(member).flatMap((kind) => [make("h3", { class: "warn" }, kind), make("p", {}, cureFor(kind))]),
      make("h3", {}, `${count(neighbors.length, "link")} known here`),
      ...neighbors.slice(0, MAX_LINES).map((it) => button(it, true)),
      make("p", { class: "faint" }, "A node knows the links near it and beneath it. One at the top knows the most."),
    ];
  });
}

for (const box of [byId("levels"), byId("member")]) {
  box.addEventListener("click", ({ target }) => {
    chosen = keyAt(target) ?? chosen;
    draw();
  });
}
moveByKeys(byId("levels"), { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 });
byId("member-filter").addEventListener("input", draw);
byId("grouping").addEventListener("change", () => {
  byId("grouping").dataset.chosen = inputById("grouping").value;
  draw();
});
addEventListener("resize", drawLinks);
