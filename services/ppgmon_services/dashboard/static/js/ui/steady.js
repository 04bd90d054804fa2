// Keeps things from moving under a finger.

const SETTLE_MS = 2000;
/** A resting hand, or a lost pointerup, must not hide a change for long. */
const LONGEST_HOLD_MS = 10_000;

/** Gives a function that says whether the layout should wait: the user is touching or aiming. */
export function steadiness(element, signal) {
  let [touchedAtMs, heldSinceMs, isDown] = [-Infinity, null, false];
  const touch = () => (touchedAtMs = performance.now());
  const options = { passive: true, signal };
  for (const type of ["pointermove", "touchmove", "wheel"])
    element.addEventListener(type, touch, options);
  element.addEventListener("pointerdown", () => (isDown = true), options);
  const release = () => {
    if (isDown) touch();
    isDown = false;
  };
  for (const type of ["pointerup", "pointercancel"]) addEventListener(type, release, options);

  return () => {
    const nowMs = performance.now();
    const busy = isDown || nowMs - touchedAtMs < SETTLE_MS;
    heldSinceMs = busy ? (heldSinceMs ?? nowMs) : null;
    if (busy && nowMs - heldSinceMs < LONGEST_HOLD_MS) return true;
    heldSinceMs = null;
    return false;
  };
}
