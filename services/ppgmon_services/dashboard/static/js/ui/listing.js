// A part of a page that shows what the API lists.

import { h, redraw } from "../lib/dom.js";

/** `draw(data, reload)` runs now, and after each `reload()` that brings something new. */
export async function listing(fetchData, draw) {
  const element = h("div.stack");
  element.reload = async () => {
    const data = await fetchData();
    redraw(element, data, () => draw(data, element.reload));
  };
  await element.reload();
  return element;
}
