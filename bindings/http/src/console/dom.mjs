// Puts text on the page. Nothing here parses markup, so a name or a value can only ever be text.

/**
 * Plain words, or text with the class that styles it.
 * @typedef {string | [kind: string, text: string]} Piece
 */

/**
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function find(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) throw new Error(`the page has no ${type.name} #${id}`);
  return element;
}

/** @param {string} id */
export function part(id) {
  return find(id, HTMLElement);
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} [kind] its class
 * @param {(Node | string)[]} children
 */
export function make(tag, kind, ...children) {
  const element = document.createElement(tag);
  if (kind) element.className = kind;
  element.append(...children);
  return element;
}

/**
 * Leaves text alone that is the same, so that a selection lasts and a screen reader does not repeat it.
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** @type {WeakMap<Element, string>} */
const shown = new WeakMap();

/**
 * Gives `element` the children that `build` makes, unless they would be of the same `data` as last time.
 * @param {Element} element
 * @param {unknown} data
 * @param {() => (Node | string)[]} build
 */
export function refill(element, data, build) {
  const signature = JSON.stringify(data);
  if (shown.get(element) === signature) return;
  shown.set(element, signature);
  element.replaceChildren(...build());
}

/**
 * Each styled piece is isolated, so that a right-to-left name cannot reorder its neighbours.
 * @param {Piece[]} pieces
 */
export function nodesOf(pieces) {
  return pieces.map((piece) => (typeof piece === "string" ? piece : make("bdi", ...piece)));
}
