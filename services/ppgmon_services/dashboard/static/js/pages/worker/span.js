// The stretch of time that the timeline shows, and the controls that change it.

import { ApiError } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { DAY_S, fromWallTime, HOUR_S, MINUTE_S, now, wallTime, zoneName } from "../../lib/time.js";
import { button, segments } from "../../ui/controls.js";
import { formDialog } from "../../ui/dialog.js";

const PRESETS = [
  [15 * MINUTE_S, "15 min"],
  [HOUR_S, "1 h"],
  [DAY_S, "24 h"],
  [7 * DAY_S, "7 days"],
];
const SHIFT = "shift";
const [SHORTEST_S, LONGEST_S] = [2 * MINUTE_S, 366 * DAY_S];

export class Span {
  #lengthS;
  /** Null while the span follows the present. */
  #untilS = null;
  #onChange;
  #presets;
  /** Set while the span is the whole shift so far. */
  #shiftStartS = null;

  constructor(shiftStartS, onChange) {
    this.#onChange = onChange;
    const choose = (lengthS) => {
      this.#untilS = null;
      this.#shiftStartS = lengthS === SHIFT ? shiftStartS : null;
      this.#lengthS = lengthS === SHIFT ? PRESETS[0][0] : lengthS;
    };
    const first = shiftStartS ? SHIFT : DAY_S;
    const choices = shiftStartS ? [[SHIFT, "Shift"], ...PRESETS] : PRESETS;
    this.#presets = segments("Period", choices, first, (lengthS) => {
      choose(lengthS);
      onChange();
    });
    choose(first);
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

  get lengthS() {
    const shiftS = this.#shiftStartS ? now() - this.#shiftStartS : 0;
    return Math.min(Math.max(this.#lengthS, shiftS, SHORTEST_S), LONGEST_S);
  }

  get bounds() {
    const untilS = this.#untilS ?? now();
    return { fromS: untilS - this.lengthS, untilS };
  }

  set(fromS, untilS) {
    this.#lengthS = Math.round(untilS - fromS);
    this.#shiftStartS = null;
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
        const [fromS, untilS] = [
          fromWallTime(typed.fromS),
          Math.min(fromWallTime(typed.untilS), now()),
        ];
        if (!(fromS < untilS))
          throw new ApiError("The start must be in the past, and before the end.");
        this.set(fromS, untilS);
      },
    });
  }
}
