// The site's zones, tasks and hearing protectors.

import { api, path } from "../../lib/api.js";
import { byName, freshId } from "../../lib/format.js";
import { panel, table } from "../../ui/blocks.js";
import { button } from "../../ui/controls.js";
import { confirmDialog, formDialog } from "../../ui/dialog.js";
import { nameField } from "../../ui/fields.js";
import { listing } from "../../ui/listing.js";

const METHODS = {
  nrr_derated: "NRR, halved for real wear",
  nrr: "NRR in full",
  snr: "SNR",
  fit_test: "Measured in a fit test",
};

const decibels = (name, label, value, min, max) => ({
  name,
  label,
  value,
  min,
  max,
  type: "number",
  required: true,
});

export const CATALOGUE = {
  zone: {
    label: "Zone",
    note: "A place with its own sound meter, such as a cab or a shed. Give it its meter under Devices.",
    describe: ({ name }) => name,
    columns: [],
    fields: () => [],
  },
  task: {
    label: "Task",
    note: "A job whose noise level is known. It gives a dose where no meter does.",
    describe: ({ name, level_dba }) => `${name}, ${level_dba} dBA`,
    columns: [{ label: "Level", cell: ({ level_dba }) => `${level_dba} dBA` }],
    fields: ({ level_dba }) => [
      decibels("level_dba", "Level at the ear (dBA)", level_dba, 30, 140),
    ],
  },
  protector: {
    label: "Protector",
    note: "Earplugs or muffs. The protected dose is shown beside the unprotected one.",
    describe: ({ name }) => name,
    columns: [
      { label: "Rating", cell: ({ rating_db, method }) => `${rating_db} dB (${METHODS[method]})` },
    ],
    fields: ({ rating_db, method }) => [
      decibels("rating_db", "Rating on the packet (dB)", rating_db, 0, 50),
      { name: "method", label: "Kind of rating", value: method, choices: Object.entries(METHODS) },
    ],
  },
};

export const loadItems = async (kind) => (await api.get(`/${kind}s`))[`${kind}s`].sort(byName);

export async function loadCatalogue() {
  const lists = Object.keys(CATALOGUE).map(async (kind) => [kind, await loadItems(kind)]);
  return Object.fromEntries(await Promise.all(lists));
}

export function noiseSourcesPanels() {
  const list = (kind) =>
    listing(
      () => loadItems(kind),
      (items, reload) => itemsPanel(kind, items, reload),
    );
  return Promise.all(Object.keys(CATALOGUE).map(list));
}

function itemsPanel(kind, items, reload) {
  const { label, note, columns, fields } = CATALOGUE[kind];

  function edit(item = {}) {
    formDialog(item.id ? `Edit ${kind}` : `Add a ${kind}`, {
      fields: [nameField(item.name), ...fields(item)],
      async onSubmit(values) {
        const id =
          item.id ??
          freshId(
            values.name,
            (await loadItems(kind)).map((other) => other.id),
            kind,
          );
        await api.post(`/${kind}s`, { ...item, ...values, id });
        await reload();
      },
    });
  }

  function remove({ id, name }) {
    const consequence = "Whoever has it now is left with none. Past doses stay as they are.";
    confirmDialog(`Remove ${name}?`, consequence, "Remove", () =>
      api.delete(path`/${kind}s/${id}`).then(reload),
    );
  }

  const buttons = (item) => [
    button("Edit", () => edit(item), { about: item.name }),
    button("Remove", () => remove(item), { about: item.name }),
  ];
  const all = [
    { label: "Name", cell: ({ name }) => name },
    ...columns,
    { label: "Actions", kind: "actions", cell: buttons },
  ];
  const add = button(`Add ${kind}`, () => edit(), { symbol: "plus", kind: "primary" });
  return panel(`${label}s`, { note, actions: add }, table(all, items, `No ${kind}s yet.`));
}
