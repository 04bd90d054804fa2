// The websocket: connects, notices silence, and connects again for ever.

import { address, api } from "../lib/api.js";
import { now } from "../lib/time.js";
import { session } from "../session.js";
import { announce, forgetAll, live, receive } from "./store.js";

/** Three missed heartbeats. A link that dies on the way sends no close. */
const SILENCE_MS = 6500;
const RETRY_MS = 1000;
const MAX_RETRY_MS = 4000;

let socket;
let waveforms = [];
let retryMs = RETRY_MS;
let heardAtS = null;

/** Resolves once the current state is here, or the first try has failed. */
export function connect() {
  return new Promise((settled) => {
    let watchdog = setTimeout(lost, SILENCE_MS);
    let isNew = true;
    const own = (socket = new WebSocket(address("/live", { batch: true }).replace("http", "ws")));
    own.onopen = () => waveforms.length && subscribe();
    own.onclose = lost;
    own.onmessage = ({ data }) => {
      clearTimeout(watchdog);
      watchdog = setTimeout(lost, SILENCE_MS);
      // The first batch is the whole state, so whatever ended while we were away goes.
      if (isNew) forgetAll();
      JSON.parse(data).forEach(receive);
      heardAtS = now();
      if (!isNew) return;
      [isNew, live.lostAtS, retryMs] = [false, null, RETRY_MS];
      announce("connected");
      announce("paint");
      settled();
    };

    function lost() {
      clearTimeout(watchdog);
      own.onmessage = own.onclose = null;
      own.close();
      live.lostAtS ??= heardAtS ?? now();
      announce("paint");
      settled();
      setTimeout(reconnect, retryMs);
      retryMs = Math.min(retryMs * 1.5, MAX_RETRY_MS);
    }
  });
}

/** A refused websocket does not say why, so ask by HTTP whether the session still holds. */
async function reconnect() {
  const site = live.renewing ? null : await api.get("/site", {}, SILENCE_MS).catch(() => null);
  if (!site) return void setTimeout(reconnect, retryMs);
  const changed = ["version", "timezone", "day_start_hour"].some((key) => site[key] !== session.site[key]);
  if (changed) location.reload();
  else connect();
}

function subscribe() {
  if (socket.readyState !== WebSocket.OPEN) return;
  socket.send(JSON.stringify({ type: "subscribe", workers: null, waveforms }));
}

export function watchWaveforms(ids) {
  waveforms = ids;
  subscribe();
}
