// Makes and replaces elements. A string always becomes text, never markup.

/** @typedef {Node | string | false} Child */

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} id */
export function inputById(id) {
  return /** @type {HTMLInputElement} */ (byId(id));
}

/**
 * @param {string} tag
 * @param {Record<string, string | number | boolean>} attributes
 * @param {...(Child | Child[])} children
 */
export function make(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, String(value));
  }
  element.append(...children.flat().filter((child) => child !== false));
  return element;
}

/** @type {WeakMap<HTMLElement, string>} */
const drawnFrom = new WeakMap();

/**
 * Replaces what a box holds, unless `state` is as it was. The focus stays on the element with the same `data-key`.
 * @param {HTMLElement} box
 * @param {unknown} state
 * @param {() => Child[]} draw
 */
export function redraw(box, state, draw) {
  const text = JSON.stringify(state);
  if (drawnFrom.get(box) === text) {
    return;
  }
  drawnFrom.set(box, text);
  const focused = box.contains(document.activeElement) ? keyAt(document.activeElement) : undefined;
  box.replaceChildren(...draw().filter((child) => child !== false));
  if (focused !== undefined) {
    (keyed(box).find((it) => it.dataset.key === focused) ?? keyed(box)[0])?.focus({ preventScroll: true });
  }
}

/** @param {HTMLElement} box */
export function keyed(box) {
  return /** @type {HTMLElement[]} */ ([...box.querySelectorAll("[data-key]")]);
}

/** @param {EventTarget | null} target */
export function keyAt(target) {
  return target instanceof HTMLElement ? target.dataset.key : undefined;
}

/**
 * Makes a box one stop of the Tab key, within which the arrow keys move.
 * @param {HTMLElement} box
 * @param {Record<string, number>} steps
 */
export function moveByKeys(box, steps) {
  box.addEventListener("focusin", ({ target }) => {
    keyed(box).forEach((it) => (it.tabIndex = it === target ? 0 : -1));
  });
  box.addEventListener("keydown", (event) => {
    const step = { Home: -Infinity, End: Infinity, PageUp: -20, PageDown: 20, ...steps }[event.key];
    if (step !== undefined && !event.altKey) {
      const all = keyed(box);
      const place = all.findIndex((it) => it === event.target) + step;
      all[Math.max(0, Math.min(all.length - 1, place))]?.focus();
      event.preventDefault();
    }
  });
}

/** @param {[string, Child][]} facts */
export function factList(facts) {
  return make("dl", {}, facts.flatMap(([term, fact]) => [make("dt", {}, term), make("dd", {}, fact)]));
}

/**
 * @param {number} number
 * @param {string} one
 * @param {string} [many]
 */
export function count(number, one, many = `${one}s`) {
  return `${number.toLocaleString("en")} ${number === 1 ? one : many}`;
}

/** Puts leaf-2 before leaf-10. */
export const naturalOrder = new Intl.Collator("en", { numeric: true }).compare;
