// The stretch of time that the timeline shows, and the controls that change it.

import { h } from "../../lib/dom.js";
import { DAY_S, fromWallTime, HOUR_S, MINUTE_S, now, wallTime, zoneName } from "../../lib/time.js";
import { button, segments } from "../../ui/controls.js";
import { formDialog } from "../../ui/dialog.js";
import { ApiError } from "../../lib/api.js";

const PRESETS = [[15 * MINUTE_S, "15 min"], [HOUR_S, "1 h"], [8 * HOUR_S, "8 h"], [DAY_S, "24 h"], [7 * DAY_S, "7 days"]];
const [SHORTEST_S, LONGEST_S] = [2 * MINUTE_S, 366 * DAY_S];

export class Span {
  lengthS = HOUR_S;
  /** Null while the span follows the present. */
  #untilS = null;
  #onChange;
  #presets = segments("Last", PRESETS, this.lengthS, (lengthS) => this.set(now() - lengthS, now(), lengthS));

  constructor(onChange) {
    this.#onChange = onChange;
    const move = (label, symbol, action) => button(label, action, { symbol, bare: true });
    this.controls = h(
      "div.toolbar",
      this.#presets,
      h(
        "div.actions",
        move("Earlier", "back", () => this.#pan(-0.5)),
        move("Later", "next", () => this.#pan(0.5)),
        move("Zoom in", "zoomIn", () => this.#zoom(0.5)),
        move("Zoom out", "zoomOut", () => this.#zoom(2)),
        button("Dates", () => this.#ask()),
      ),
    );
  }

  get follows() {
    return this.#untilS === null;
  }

  get bounds() {
    const untilS = this.#untilS ?? now();
    return { fromS: untilS - this.lengthS, untilS };
  }

  set(fromS, untilS, lengthS = Math.round(untilS - fromS)) {
    this.lengthS = Math.min(Math.max(lengthS, SHORTEST_S), LONGEST_S);
    this.#untilS = untilS >= now() - 1 ? null : untilS;
    this.#presets.choose(this.follows ? this.lengthS : null);
    this.#onChange();
  }

  #pan(share) {
    const { fromS, untilS } = this.bounds;
    this.set(fromS + share * this.lengthS, untilS + share * this.lengthS);
  }

  /** About the middle; or while following, keeping the present at the edge. */
  #zoom(factor) {
    const lengthS = Math.max(this.lengthS * factor, SHORTEST_S);
    const untilS = this.bounds.untilS + (this.follows ? 0 : (lengthS - this.lengthS) / 2);
    this.set(untilS - lengthS, untilS);
  }

  #ask() {
    const field = (name, label) => ({
      ...{ name, label, type: "datetime-local", required: true },
      ...{ value: wallTime(this.bounds[name]).slice(0, 16), min: "2000-01-01T00:00" },
    });
    formDialog("Choose dates", {
      intro: `Times are the site’s (${zoneName()}).`,
      fields: [field("fromS", "From"), field("untilS", "To")],
      submit: "Show",
      onSubmit: (typed) => {
        const [fromS, untilS] = [fromWallTime(typed.fromS), Math.min(fromWallTime(typed.untilS), now())];
        if (!(fromS < untilS)) throw new ApiError("The start must be in the past, and before the end.");
        this.set(fromS, untilS);
      },
    });
  }
}
