// Builds and updates elements. A string always becomes a text node, and never markup.

/**
 * @typedef {Node | string | number | false | null | undefined} Part
 * @typedef {Part | Part[] | Part[][]} Content
 * @typedef {string | number | boolean | null | undefined | ((event: any) => unknown)} Attribute
 */

/** @param {Content[]} content */
function nodesOf(content) {
  return content.flat(2)
    .filter((part) => part !== false && part !== null && part !== undefined && part !== '')
    .map((part) => (part instanceof Node ? part : new Text(String(part))));
}

/**
 * Makes an element. A function is a listener, as in `onclick`. False, null and undefined are left
 * out, among the attributes and in the content.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string | Record<string, Attribute>} [attributes] a string is the class
 * @param {Content[]} content
 */
export function h(tag, attributes = {}, ...content) {
  const element = document.createElement(tag);
  const all = typeof attributes === 'string' ? { class: attributes || null } : attributes;
  for (const [name, value] of Object.entries(all)) {
    if (typeof value === 'function') element.addEventListener(name.slice('on'.length), value);
    else if (value !== false && value !== null && value !== undefined) {
      element.setAttribute(name, value === true ? '' : String(value));
    }
  }
  element.append(...nodesOf(content));
  return element;
}

/**
 * Gives a container new children, without disturbing whoever is using it. A child that looks the
 * same stays, with its listeners, so those must look up any state that does not show. If the focus
 * is lost, it goes to the new element with the same `data-focus`, or else to the view.
 * @param {Element} container
 * @param {Content[]} content
 */
export function update(container, ...content) {
  const focused = document.activeElement;
  const nodes = nodesOf(content);
  nodes.forEach((node, index) => {
    const old = container.childNodes[index];
    if (!old) container.append(node);
    else if (node.parentNode === container && node !== old) old.before(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (container.childNodes.length > nodes.length) container.lastChild?.remove();
  if (!(focused instanceof HTMLElement) || focused === document.activeElement) return;
  const name = CSS.escape(focused.dataset.focus ?? '');
  const heir = focused.isConnected ? focused : container.querySelector(`[data-focus="${name}"]`);
  (heir instanceof HTMLElement ? heir : byId('main')).focus({ preventScroll: true });
}

/**
 * An element of index.html.
 * @param {string} id
 */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Joins the class names that apply.
 * @param {(string | false | null | undefined)[]} names
 */
export function classes(...names) {
  return names.filter(Boolean).join(' ');
}
