// Running the day.

import { pageHead, tabs } from "../../ui/blocks.js";
import { devicesPanel } from "./devices.js";
import { noiseSourcesPanels } from "./noise-sources.js";
import { receiversPanel } from "./receivers.js";
import { shiftsPanel } from "./shifts.js";
import { thresholdsPanel } from "./thresholds.js";

const SECTIONS = [
  ["shifts", "Shifts", shiftsPanel],
  ["devices", "Devices", devicesPanel],
  ["noise", "Tasks and zones", noiseSourcesPanels],
  ["thresholds", "Thresholds", () => thresholdsPanel()],
  ["receivers", "Who is told", receiversPanel],
];

export async function dayPage(visit) {
  const [current, , show] = SECTIONS.find(([name]) => name === visit.steps[0]) ?? SECTIONS[0];
  const links = SECTIONS.map(([name, label]) => [`#/day/${name}`, label]);
  return [
    pageHead("Manage the day"),
    tabs("Sections", links, `#/day/${current}`),
    await show(visit),
  ];
}
