// A part of a page that shows what the API lists.

import { h, redraw } from "../lib/dom.js";
import { untilSteady } from "./steady.js";

/** `draw(data, reload)` runs now, and after each `reload()` that brings something new. */
export async function listing(fetchData, draw) {
  const element = h("div.stack");
  const show = (data) => redraw(element, data, () => draw(data, element.reload));
  element.reload = async () => {
    const data = await fetchData();
    await untilSteady();
    show(data);
  };
  show(await fetchData());
  return element;
}
