// The table as a tree. Only the folders that are open are fetched, and only their first names.

import { call } from "./api.js";
import { byId, count, inputById, keyAt, keyed, make, moveByKeys, redraw } from "./dom.js";

/** @typedef {{children: string[], next?: string}} Page */
/** @typedef {{limit: number, after?: string, page?: Page}} Folder */
/** @typedef {{origin: string, origin_name?: string, version: number, value?: string, retain?: string, user?: string}} Version */

const PAGE = 200;
const MAX_LIMIT = 2000;
const MAX_ORIGINS = 50;
const MAX_SHOWN_BYTES = 4096;
/** These begin the keys of a folder's other rows. No name can. */
const [MORE, FIRST] = ["\n", "\r"];

/**
 * The open folders. Each name ends with a slash, but for the root's, which is empty.
 * @type {Map<string, Folder>}
 */
const open = new Map([["", { limit: PAGE }]]);
let chosen = "";
/** Counts the refreshes, so that a slow one does not undo a later one. */
let latest = 0;

/** @param {import("./main.js").Status} status */
export async function refresh(status) {
  const turn = ++latest;
  byId("entry-count").textContent = `${count(status.table_entries, "entry", "entries")} on this node`;
  const fetching = [...open].map(async ([name, folder]) => {
    const page = await call("table.children", { prefix: name.slice(0, -1), limit: folder.limit, after: folder.after });
    folder.page = turn === latest ? page : folder.page;
  });
  await Promise.all(fetching).finally(drawTree);
  const name = chosen;
  const [{ entries }, { versions }, { publishers }] = name
    ? await Promise.all([call("table.get", { name }), call("table.history", { name }), call("table.publishers")])
    : [{ entries: [] }, { versions: [] }, { publishers: [] }];
  if (turn === latest) {
    drawEntry(name, entries, versions, publishers);
  }
}

/** @typedef {{key: string, text: string, depth: number}} Row */

/**
 * @param {string} name
 * @param {number} depth
 * @returns {Row[]}
 */
function rowsOf(name, depth) {
  const { after, page } = open.get(name) ?? {};
  const children = (page?.children ?? []).flatMap((key) => [
    { key, text: key.slice(name.length), depth },
    ...(open.has(key) ? rowsOf(key, depth + 1) : []),
  ]);
  return [
    ...(after ? [{ key: FIRST + name, text: "back to the first…", depth }] : []),
    ...children,
    ...(page?.next ? [{ key: MORE + name, text: "more…", depth }] : []),
  ];
}

function drawTree() {
  const rows = rowsOf("", 0);
  const stop = rows.find((row) => row.key === chosen) ?? rows[0];
  redraw(byId("tree"), [rows, chosen, [...open.keys()]], () => {
    return rows.length > 0 ? rows.map((row) => drawRow(row, row === stop)) : ["There is no entry that you may read."];
  });
}

/**
 * @param {Row} row
 * @param {boolean} isTabStop
 */
function drawRow({ key, text, depth }, isTabStop) {
  const isName = ![MORE, FIRST].includes(key[0]);
  /** @type {Record<string, string | boolean>} */
  const state = !isName ? { class: "faint" } : key.endsWith("/") ? { "aria-expanded": open.has(key) } : { "aria-selected": key === chosen };
  const attributes = { role: "treeitem", "data-key": key, "aria-level": depth + 1, tabindex: isTabStop ? 0 : -1 };
  const row = make("button", { ...attributes, ...state }, text);
  row.style.setProperty("--depth", String(depth));
  return row;
}

/** @param {string} base64 */
function readable(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const start = bytes.subarray(0, MAX_SHOWN_BYTES);
  const rest = bytes.length > start.length ? `… (${count(bytes.length, "byte")})` : "";
  const text = new TextDecoder().decode(start, { stream: rest !== "" });
  const isBinary = /[^\P{Cc}\t\r\n]|\uFFFD/u.test(text);
  return (isBinary ? `hex ${[...start].map((it) => it.toString(16).padStart(2, "0")).join(" ")}` : text) + rest;
}

/**
 * @param {Version} entry
 * @param {string} origin
 */
function drawVersion({ version, value, user }, origin) {
  const time = new Date(version / 1000).toISOString().replace("T", " ").slice(0, 19);
  const writer = [make("bdi", {}, origin), user !== undefined && ", by ", user !== undefined && make("bdi", {}, user)];
  return [
    make("p", {}, writer, make("span", { class: "faint" }, ` · ${time} UTC · version ${version}`)),
    value === undefined ? make("pre", { class: "faint" }, "deleted") : make("pre", {}, readable(value)),
  ];
}

/**
 * @param {string} name
 * @param {Version[]} entries
 * @param {Version[]} history
 * @param {{system_id: string, name: string | null}[]} publishers
 */
function drawEntry(name, entries, history, publishers) {
  const names = new Map(publishers.map((it) => [it.system_id, it.name]));
  const versions = [...entries, ...history].map((it) => [it.origin, it.version]);
  redraw(byId("entry"), [name, versions], () => {
    if (!name) {
      return ["Choose an entry to see its value, its origins and its history."];
    }
    const owner = entries[0]?.retain === "fabric" ? "It belongs to the fabric." : `From ${count(entries.length, "node")}, the latest first.`;
    return [
      make("h2", {}, name),
      make("h3", {}, entries.length > 0 ? owner : "It has no entry."),
      ...entries.slice(0, MAX_ORIGINS).flatMap((it) => drawVersion(it, names.get(it.origin) ?? it.origin)),
      entries.length > MAX_ORIGINS && `and ${entries.length - MAX_ORIGINS} more`,
      history.length > 0 && make("h3", {}, "History"),
      ...history.flatMap((it) => drawVersion(it, it.origin_name ?? it.origin)),
    ];
  });
}

/** @param {string} key */
function activate(key) {
  const folder = open.get(key.slice(1));
  if (folder && key[0] === FIRST) {
    Object.assign(folder, { limit: PAGE, after: undefined });
  } else if (folder && key[0] === MORE) {
    const isLong = folder.limit >= MAX_LIMIT;
    Object.assign(folder, isLong ? { limit: PAGE, after: folder.page?.next } : { limit: folder.limit + PAGE });
  } else if (!key.endsWith("/")) {
    chosen = key;
  } else if (open.has(key)) {
    [...open.keys()].filter((name) => name.startsWith(key)).forEach((name) => open.delete(name));
  } else {
    open.set(key, { limit: PAGE });
  }
  drawTree();
  dispatchEvent(new Event("refresh"));
}

/**
 * Opens the folders down to a name. Where that may lie beyond the first page, the page starts just before it.
 * @param {string} name
 */
function goTo(name) {
  const segments = name.split("/").filter(Boolean);
  let folder = "";
  for (const segment of segments) {
    const page = open.get(folder)?.page;
    const isInSight = page && (page.children.some((it) => it.startsWith(folder + segment)) || (!page.next && !open.get(folder)?.after));
    const last = String.fromCodePoint((segment.codePointAt(segment.length - 1) ?? 1) - 1);
    if (!isInSight) {
      open.set(folder, { limit: PAGE, after: `${folder}${segment.slice(0, -1)}${last}\u{10ffff}`.toWellFormed() });
    }
    folder += `${segment}/`;
    open.set(folder, open.get(folder) ?? { limit: PAGE });
  }
  chosen = segments.join("/");
  dispatchEvent(new Event("refresh"));
}

byId("tree").addEventListener("click", ({ target }) => [keyAt(target)].forEach((key) => key && activate(key)));
byId("tree").addEventListener("keydown", (event) => {
  const key = keyAt(event.target) ?? "";
  const isFolder = event.target instanceof HTMLElement && event.target.ariaExpanded !== null;
  if (isFolder && event.key === (open.has(key) ? "ArrowLeft" : "ArrowRight")) {
    activate(key);
  } else if (event.key === "ArrowLeft") {
    const parent = key.replace(/[^/]+\/?$/, "");
    keyed(byId("tree")).find((row) => row.dataset.key === parent)?.focus();
  }
});
moveByKeys(byId("tree"), { ArrowUp: -1, ArrowDown: 1 });
byId("go").addEventListener("submit", (event) => {
  event.preventDefault();
  goTo(inputById("place").value.trim());
});
