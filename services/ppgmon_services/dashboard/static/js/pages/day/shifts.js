// Who is on shift, where, doing what and wearing what.

import { h, redraw } from "../../lib/dom.js";
import { plain, plural } from "../../lib/format.js";
import { crewNames, workersByName } from "../../live/store.js";
import { panel, simulatedTag, table, twoLines } from "../../ui/blocks.js";
import { button, searchBox, select, toast } from "../../ui/controls.js";
import { formDialog } from "../../ui/dialog.js";
import { CATALOGUE, loadCatalogue } from "./noise-sources.js";
import { assignmentControl, dutyControl, setDuty } from "./worker-controls.js";
import { addWorker, importRoster } from "./worker-dialogs.js";

const GROUP_MOVES = [
  { label: "Start shifts", from: ["off"], to: "on" },
  { label: "Start breaks", from: ["on"], to: "break" },
  { label: "End breaks", from: ["break"], to: "on" },
  { label: "End shifts", from: ["on", "break"], to: "off" },
];

export async function shiftsPanel(visit) {
  const catalogue = await loadCatalogue();
  const filter = { text: "", crew: "" };
  const [rows, crewPicker] = [h("div"), h("div")];
  let controls = [];
  const kept = (control) => {
    controls.push(control);
    return control;
  };
  const shown = () =>
    workersByName().filter(
      ({ name, id, crew }) =>
        (!filter.crew || crew === filter.crew) &&
        plain(`${name} ${id}`).includes(plain(filter.text)),
    );

  const columns = [
    { label: "Worker", cell: who },
    { label: "Shift", cell: (worker) => kept(dutyControl(worker)) },
    ...Object.entries(catalogue).map(
      ([kind, items]) =>
        items.length > 0 && {
          label: CATALOGUE[kind].label,
          cell: (worker) => kept(assignmentControl(worker, kind, items)),
        },
    ),
  ];

  function layOut() {
    const listed = shown().map(({ id, name, crew, simulated }) => ({ id, name, crew, simulated }));
    redraw(rows, listed, () => {
      controls = [];
      return table(
        columns,
        listed,
        filter.text || filter.crew ? "Nobody matches." : "No workers yet.",
      );
    });
    redraw(crewPicker, crewNames(), (names) => {
      const onchange = (event) => narrow({ crew: event.target.value });
      return select([["", "All crews"], ...names.map((name) => [name, name])], filter.crew, {
        "aria-label": "Crew",
        onchange,
      });
    });
  }

  function narrow(changes) {
    Object.assign(filter, changes);
    layOut();
  }

  visit.layOut(layOut);
  visit.paint(() => controls.forEach((control) => control.sync()));
  const actions = [
    button("Import roster", importRoster, { symbol: "upload" }),
    button("Add worker", addWorker, { symbol: "plus", kind: "primary" }),
  ];
  const note = Object.values(catalogue).flat().length
    ? "A zone or task counts only on shift and outside breaks. Choosing one starts the shift."
    : [
        "To set a zone, task or protector here, ",
        h("a", { href: "#/day/noise" }, "add some first"),
        ".",
      ];
  const toolbar = h(
    "div.toolbar",
    h(
      "div.crew-filters",
      searchBox("Search", (text) => narrow({ text })),
      crewPicker,
    ),
    h(
      "div.actions.paired",
      h("span.muted", "For all listed:"),
      GROUP_MOVES.map((move) => button(move.label, () => moveGroup(move, shown()))),
    ),
  );
  return panel("Workers and shifts", { note, actions }, toolbar, rows);
}

function who({ id, name, crew, simulated }) {
  return twoLines(h("a", { href: `#/worker/${id}/settings` }, name), [
    crew,
    " ",
    simulated && simulatedTag(),
  ]);
}

function moveGroup({ label, from, to }, listed) {
  const due = listed.filter((worker) => from.includes(worker.duty));
  if (!due.length) return toast("That applies to nobody listed.", "advisory");
  formDialog(label, {
    intro: `This applies to ${plural(due.length, "worker")}.`,
    submit: label,
    async onSubmit() {
      for (const { id } of due) await setDuty(id, to);
      toast(`Done for ${plural(due.length, "worker")}.`);
    },
  });
}
