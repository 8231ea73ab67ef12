// Finding and filling elements. Whatever comes from the server is set as text, never as markup.

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @param {ParentNode} [root]
 * @returns {T}
 */
export function find(selector, type, root = document) {
  const found = root.querySelector(selector);
  if (found instanceof type) return found;
  throw new Error(`the page has no ${type.name} at ${selector}`);
}

/**
 * A copy of the element in a template.
 * @param {string} id
 */
export function instantiate(id) {
  return find("*", HTMLElement, document.importNode(find(`#${id}`, HTMLTemplateElement).content, true));
}

/**
 * Leaves unchanged text alone, so that a selection survives and a screen reader does not repeat it.
 * @param {string} selector
 * @param {string | number} text
 * @param {ParentNode} [root]
 */
export function setText(selector, text, root = document) {
  const element = find(selector, Element, root);
  if (element.textContent !== String(text)) element.textContent = String(text);
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
