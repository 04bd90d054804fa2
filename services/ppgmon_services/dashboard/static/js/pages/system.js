// The state of the box: disk, storage, analysis, devices and deliveries.

import { api } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { bytes, fixed, fromName, joined, sentence } from "../lib/format.js";
import { when, zoneName } from "../lib/time.js";
import { nameOf } from "../live/store.js";
import { session } from "../session.js";
import { badge, bar, facts, notice, pageHead, panel, table, twoLines } from "../ui/blocks.js";
import { listing } from "../ui/listing.js";
import { deviceName, deviceState, loadDevices } from "./day/devices.js";

const REFRESH_MS = 3000;
const LOW_DISK_PERCENT = 10;
const DELIVERIES_SHOWN = 20;
const DELIVERY_TONES = { delivered: "ok", pending: "warning", dropped: "critical" };

const count = (value) => (value ?? 0).toLocaleString("en-GB");

export async function systemPage(visit) {
  const parts = await Promise.all([
    listing(() => api.get("/system"), overview),
    listing(loadDevices, (devices) =>
      panel("Devices", {}, table(DEVICE_COLUMNS, devices, "No devices yet.")),
    ),
    listing(() => api.get("/deliveries", { limit: DELIVERIES_SHOWN }), deliveryLog),
  ]);
  visit.poll(REFRESH_MS, () => Promise.all(parts.map((part) => part.reload())));
  return [
    pageHead("System", joined(`ppgmon ${session.site.version}`, zoneName())),
    h("div.stack.live", parts),
  ];
}

function overview({ disk, history, hub, analysis, deliveries, live }) {
  const freePercent = (100 * disk.free_bytes) / disk.total_bytes;
  const isLow = freePercent < LOW_DISK_PERCENT;
  const behind = analysis.workers_behind.length;
  const failing = deliveries.failing.length;
  return h(
    "div.columns",
    part(
      "Disk",
      isLow && "Running low",
      bar(100 - freePercent, isLow ? "warning" : "ok"),
      facts([
        ["Free", `${bytes(disk.free_bytes)} (${fixed(freePercent, 0, "%")})`],
        ["Size", bytes(disk.total_bytes)],
      ]),
    ),
    part(
      "History",
      history.failure && "Failing",
      cause(history.failure),
      facts([
        ["Stored in", history.store],
        ["Waiting to be stored", count(history.backlog)],
        ["Dropped or rejected", count(history.dropped + history.rejected)],
      ]),
    ),
    part(
      "Analysis",
      hub.failure ? "Stopped" : behind > 0 && "Catching up",
      cause(hub.failure),
      facts([
        ["Pieces of signal waiting", count(analysis.frames_waiting)],
        ["Workers catching up", count(behind)],
        ["Pieces refused", count(analysis.refused_frames)],
        ["Screens watching", count(live.clients)],
      ]),
    ),
    part(
      "Deliveries",
      failing > 0 && "Failing",
      cause(failing > 0 && `no answer from ${deliveries.failing.join(", ")}`),
      facts([
        ["Receivers", count(deliveries.receivers)],
        ["Messages waiting", count(deliveries.pending)],
        ["Dropped", count(deliveries.dropped)],
      ]),
    ),
  );
}

const part = (title, trouble, ...content) =>
  panel(title, { actions: trouble ? badge("warning", trouble) : badge("ok", "Fine") }, content);

const cause = (text) => text && notice("warning", sentence(text));

const DEVICE_COLUMNS = [
  { label: "Device", cell: deviceName },
  {
    label: "With",
    cell: ({ worker, zone }) => (worker ? nameOf(worker) : zone ? `Zone: ${zone}` : "Nobody"),
  },
  { label: "State", cell: deviceState },
  { label: "Battery", kind: "number", cell: ({ status }) => fixed(status.battery_percent, 0, "%") },
  { label: "Rate", kind: "number", cell: ({ status }) => fixed(status.rate_hz, 0, "Hz") },
  { label: "Lost samples", kind: "number", cell: ({ status }) => count(status.lost_samples) },
  { label: "Decode errors", kind: "number", cell: ({ status }) => count(status.decode_errors) },
  { label: "Reconnects", kind: "number", cell: ({ status }) => count(status.reconnects) },
];

function deliveryLog({ deliveries }) {
  const columns = [
    {
      label: "Message",
      cell: ({ type, worker }) => twoLines(fromName(type), worker && nameOf(worker)),
    },
    { label: "To", cell: ({ receiver }) => receiver },
    { label: "Queued", cell: ({ queued_at }) => when(queued_at) },
    {
      label: "State",
      cell: ({ state, result }) => twoLines(badge(DELIVERY_TONES[state], sentence(state)), result),
    },
    { label: "Tries", kind: "number", cell: ({ attempts }) => attempts },
  ];
  return panel("Latest deliveries", {}, table(columns, deliveries, "Nothing has been sent yet."));
}
