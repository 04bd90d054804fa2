// A live value with its label, unit and caveat, updated in place.

import { h, setAttribute, setText } from "../lib/dom.js";

export function reading(label, unit = "") {
  const [value, note] = [h("span.value"), h("div.note")];
  const element = h(
    "div.reading",
    h("div.label", label),
    h("div", value, h("span.unit", unit)),
    note,
  );
  element.show = (shown) => {
    setText(value, shown.text);
    setText(note, shown.note ?? "");
    setAttribute(element, "data-state", shown.state);
  };
  return element;
}
