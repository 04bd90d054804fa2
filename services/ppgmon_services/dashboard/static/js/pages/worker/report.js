// Opens the full analysis of a stretch of pulse.

import { address, path } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { fromWallTime, MINUTE_S, rfc3339, wallTime } from "../../lib/time.js";
import { button } from "../../ui/controls.js";
import { formDialog } from "../../ui/dialog.js";

const LENGTHS = [2, 5, 10, 30].map((minutes) => [minutes * MINUTE_S, `${minutes} minutes`]);

export function reportButton(workerId, span) {
  return button("Analysis report", () => ask(workerId, span), { symbol: "report" });
}

/** It starts from what the timeline shows, or from the end of that if it is too long. */
function ask(workerId, span) {
  const [suggestedS] = LENGTHS.find(([lengthS]) => lengthS >= span.lengthS) ?? LENGTHS[1];
  const start = wallTime(span.bounds.untilS - suggestedS).slice(0, 16);
  formDialog("Analysis report", {
    intro: [
      h("p", "A page of detailed pulse analysis for a specialist. It opens in a new tab, and may take a minute."),
      h("p.muted", "It needs the raw waveform, which is kept for only a few days."),
    ],
    fields: [
      { name: "start", label: "From", type: "datetime-local", value: start, required: true },
      { name: "lengthS", label: "Length", choices: LENGTHS, value: suggestedS },
    ],
    submit: "Open report",
    onSubmit({ start, lengthS }) {
      const startS = fromWallTime(start);
      const range = { start: rfc3339(startS), end: rfc3339(startS + Number(lengthS)) };
      open(address(path`/workers/${workerId}/report`, range), "_blank", "noopener");
    },
  });
}
