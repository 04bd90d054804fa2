// Builds elements. Every string becomes a text node, so users' text can never become markup.

/** h("a.button.primary", { href, onclick }, ...children). Null and false children are left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  const properties = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(properties)) {
    if (name.startsWith("on")) element[name] = value;
    else setAttribute(element, name, value);
  }
  return fill(element, rest);
}

export function fill(element, ...children) {
  const kept = children.flat(Infinity).filter((child) => child || child === 0);
  element.replaceChildren(...kept);
  return element;
}

// The setters below skip a write that changes nothing, which keeps a large crew cheap to repaint.

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setAttribute(element, name, value) {
  const isFlag = typeof value === "boolean" && !name.startsWith("aria-");
  if (value == null || (isFlag && !value)) return element.removeAttribute(name);
  const text = isFlag ? "" : String(value);
  if (element.getAttribute(name) !== text) element.setAttribute(name, text);
}

const drawnFrom = new WeakMap();

/** Refills the element only when `data` differs from last time, and keeps the keyboard's place. */
export function redraw(element, data, build) {
  const key = JSON.stringify(data);
  if (drawnFrom.has(element) && drawnFrom.get(element) === key) return;
  drawnFrom.set(element, key);
  const focused = element.contains(document.activeElement) && document.activeElement;
  fill(element, build(data));
  if (!focused) return;
  const alike = [...element.querySelectorAll(focused.tagName)];
  alike.find((each) => labelOf(each) === labelOf(focused))?.focus({ preventScroll: true });
}

const labelOf = (control) => control.ariaLabel ?? control.textContent;

let lastId = 0;
export const uniqueId = () => `id-${++lastId}`;
