// Keeps things from moving under a finger.
//
// "paint" is for what keeps its size and place. Whatever moves or replaces something waits for
// "layout", which follows each paint unless the user is touching the page or aiming at it.

import { announce, onLive } from "../live/store.js";

const SETTLE_MS = 2000;
/** A resting hand, or a lost pointerup, must not hide a change for long. */
const LONGEST_HOLD_MS = 10_000;

let [touchedAtMs, heldSinceMs, isDown] = [-Infinity, null, false];

const isBusy = () => isDown || performance.now() - touchedAtMs < SETTLE_MS;

/** A hand that has gone on to a dialog or the navigation holds nothing. */
function touch({ type, target, buttons }) {
  const isOnPage = Boolean(target.closest?.("main"));
  touchedAtMs = isOnPage ? performance.now() : -Infinity;
  if (type === "pointerdown") isDown = isOnPage;
  // A menu that opens under the pointer swallows its release.
  if (type === "pointermove" && !buttons) isDown = false;
}

function release() {
  if (isDown) touchedAtMs = performance.now();
  isDown = false;
}

for (const type of ["pointerdown", "pointermove", "touchmove", "wheel"])
  addEventListener(type, touch, { passive: true });
for (const type of ["pointerup", "pointercancel", "change"]) addEventListener(type, release);

onLive("paint", () => {
  heldSinceMs ??= performance.now();
  if (isBusy() && performance.now() - heldSinceMs < LONGEST_HOLD_MS) return;
  heldSinceMs = null;
  announce("layout");
});

export const onLayout = (listener, signal) => onLive("layout", listener, signal);

/** For a change that comes with an answer from the box, and not with a paint. */
export async function untilSteady() {
  if (!isBusy()) return;
  const once = new AbortController();
  await new Promise((steady) => onLayout(steady, once.signal));
  once.abort();
}
