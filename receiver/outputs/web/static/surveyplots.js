// The survey's panorama, and its waterfall.
import { Axis, bottomOf, LEFT, water } from "./axis.js";
import { begin, colour, DIM, fill, label, stroke, TEXT } from "./draw.js";
import { timeTicks } from "./historyplots.js";

/** @param {Survey} survey @param {Finding[]} rows */
export function drawPanorama({ panorama, dbm_offset_db: offset, suited_hz }, rows) {
  const [pen, width, height] = begin("panorama");
  if (!panorama) return label(pen, "No spectra are stored for this time yet.", width / 2, height / 2);
  const [axis, base] = [new Axis(panorama.ranges_hz, width), height - 20];
  const [peak, mean] = [panorama.peak_db, panorama.mean_db].map((levels) =>
    levels.map((level) => (level == null ? null : level + (offset ?? 0))),
  );
  const bottom = bottomOf(mean);
  const ceiling = 10 * Math.ceil((Math.max(...peak.map((level) => level ?? bottom), bottom + 20) + 6) / 10);
  const y = axis.frame(pen, base, bottom, ceiling, offset == null ? "dBFS" : "dBm");
  axis.shadeUnsuited(pen, suited_hz, base);
  const held = axis.curve(peak, y);
  stroke(pen, held, "#8b98a988");
  axis.fillUnder(pen, axis.curve(mean, y), base, "#8b98a955");
  for (const row of rows.filter((one) => !one.gone && axis.holds(one.frequency_hz))) {
    const [first, last] = axis.covered(row.frequency_hz, row.bandwidth_hz, held.length);
    const own = held.slice(Math.max(first - 1, 0), last + 2);
    axis.fillUnder(pen, own, base, colour(row.bearing_deg, 0.45));
    stroke(pen, own, colour(row.bearing_deg), 1.5);
    const [x, top] = [axis.x(row.frequency_hz), Math.min(...own.map((point) => point[1])) - 3];
    const mark = [-4, 0, 4].map((side) => [x + side, top - 1.5 * Math.abs(side)]);
    fill(pen, mark, colour(row.bearing_deg));
    if (row.new) label(pen, "new", x, top - 13, TEXT);
  }
}

/** The newest is on top. Time in which nothing was observed stays black. @param {Survey} survey */
export function drawHours({ panorama }) {
  const [pen, width, height] = begin("hours");
  if (!panorama?.slices.length) return;
  const axis = new Axis(panorama.ranges_hz, width);
  const [since, until] = [panorama.slices[0].span_s[0], panorama.slices.at(-1).span_s[1]];
  /** @param {number} time */
  const y = (time) => Math.round((height * (until - time)) / (until - since));
  pen.fillStyle = "#000";
  pen.fillRect(LEFT, 0, axis.span, height);
  for (const { span_s: span, levels, marks } of panorama.slices) {
    const bytes = Uint8Array.from(atob(levels), (letter) => letter.charCodeAt(0));
    const [top, step] = [y(span[1]), axis.span / bytes.length];
    const depth = Math.max(y(span[0]) - top, 1);
    const pixels = Math.ceil(axis.span);
    for (let x = 0; x < pixels; x++) {
      const first = Math.floor(x / step);
      const level = Math.max(...bytes.slice(first, Math.max(Math.floor((x + 1) / step), first + 1)));
      pen.fillStyle = level > 0 ? water(level / 255) : "#000";
      pen.fillRect(LEFT + x, top, 1, depth);
    }
    for (const [hertz, wide, bearing] of marks.filter((one) => axis.holds(one[0])).sort((a, b) => b[1] - a[1])) {
      const [left, right] = [axis.x(hertz - wide / 2), axis.x(hertz + wide / 2)];
      pen.fillStyle = water(0.6, bearing);
      pen.fillRect(left - 1, top, right - left + 2, depth);
    }
  }
  for (const [time, words] of timeTicks(since, until, height / 34)) {
    const at = Math.min(Math.max(y(time), 7), height - 7);
    pen.fillStyle = "#111720cc";
    pen.fillRect(0, at - 7, pen.measureText(words).width + 8, 14);
    label(pen, words, 4, at, DIM, "left");
  }
}
