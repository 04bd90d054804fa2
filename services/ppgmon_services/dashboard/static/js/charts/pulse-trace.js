// The last seconds of one worker's waveform, made ready to draw.

import { MAX_AHEAD_S, now, seconds } from "../lib/time.js";

const KEEP_S = 20;
/** Slow swings are taken out by a mean over this long: a beat or two. */
const BASELINE_S = 1.5;

export class PulseTrace {
  rateHz = 0;
  endS = 0;
  /** Evenly spaced up to `endS`, about zero, peaks upward. NaN is a gap. */
  values = [];
  beatsS = [];
  #raw = [];

  get startS() {
    return this.endS - this.#raw.length / this.rateHz;
  }

  add({ start, rate_hz: rateHz, values, beats }) {
    const startS = seconds(start);
    if (this.endS > now() + MAX_AHEAD_S) [this.endS, this.beatsS] = [0, []]; // a clock set back
    const gapS = startS - this.endS;
    const sameRate = Math.abs(rateHz / this.rateHz - 1) < 0.02;
    if (gapS < -1) return; // late data is history
    if (!sameRate || gapS > KEEP_S) this.#raw = [];
    else if (gapS * rateHz > 2) this.#raw.push(...Array(Math.round(gapS * rateHz)).fill(NaN));
    const keep = Math.round(KEEP_S * rateHz);
    this.#raw = this.#raw.concat(values.slice(-keep).map((value) => value ?? NaN)).slice(-keep);
    this.rateHz = rateHz;
    this.endS = startS + values.length / rateHz;
    this.beatsS = [...this.beatsS, ...beats.map(seconds)].filter((beatS) => beatS > this.startS);
    this.values = withoutBaseline(this.#raw, Math.round((BASELINE_S * rateHz) / 2));
    // Some sensors give the pulse upside down; the beats say which way is up.
    const atBeats = this.beatsS.reduce((sum, beatS) => sum + (this.at(beatS) || 0), 0);
    if (atBeats < 0) this.values = this.values.map((value) => -value);
  }

  indexAt(timeS) {
    return Math.round((timeS - this.startS) * this.rateHz);
  }

  at(timeS) {
    return this.values[this.indexAt(timeS)];
  }

  /** The lowest and highest value of a stretch, or null if it has none. */
  range(fromS, untilS) {
    const seen = this.values.slice(
      Math.max(this.indexAt(fromS), 0),
      Math.max(this.indexAt(untilS), 0),
    );
    const known = seen.filter(Number.isFinite);
    return known.length ? [Math.min(...known), Math.max(...known)] : null;
  }

  /** The median time between beats. */
  get periodS() {
    const intervals = this.beatsS.slice(1).map((beatS, index) => beatS - this.beatsS[index]);
    return intervals.sort((a, b) => a - b)[intervals.length >> 1];
  }
}

function withoutBaseline(raw, half) {
  const [sums, counts] = [[0], [0]];
  raw.forEach((value, index) => {
    sums.push(sums[index] + (value || 0));
    counts.push(counts[index] + Number(!Number.isNaN(value)));
  });
  return raw.map((value, index) => {
    // At the ends the span keeps its length, so the newest beat is not bent.
    const until = Math.min(Math.max(index + half, 2 * half), raw.length);
    const from = Math.max(until - 2 * half, 0);
    return value - (sums[until] - sums[from]) / (counts[until] - counts[from]);
  });
}
