// The measured error in each direction, and the directions that are calibrated.

import { begin, colour, DIM, LINE, label, polar, roundStep, stroke, ticks } from "./draw.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [44, 16, 26, 36];

/** Azimuths are shown as compass bearings. @param {Accuracy} accuracy @param {number} heading */
export function drawErrors({ arcs }, heading) {
  const [pen, width, height] = begin("errors");
  const reach = 1.1 * Math.max(0.1, ...arcs.flatMap((arc) => [arc.rms_deg, Math.min(2 * arc.sigma_deg, 30)]));
  /** @param {number} bearing */
  const x = (bearing) => LEFT + (bearing / 360) * (width - LEFT - RIGHT);
  /** @param {number} error */
  const y = (error) =>
    TOP + ((reach - Math.min(Math.max(error, -reach), reach)) / (2 * reach)) * (height - TOP - BOTTOM);
  for (const error of ticks(-reach, reach, roundStep(reach / 4))) {
    stroke(
      pen,
      [0, 360].map((bearing) => [x(bearing), y(error)]),
      error ? LINE : DIM,
    );
    label(pen, `${+error.toFixed(2)}°`, LEFT - 6, y(error), DIM, "right");
  }
  for (const bearing of ticks(0, 360, 90)) label(pen, `${bearing}°`, x(bearing), height - BOTTOM + 10);
  label(pen, "Bearing", (LEFT + width) / 2, height - 11);
  label(pen, "Dots: the error. Grey: the ± that the station gave.", LEFT, 10, DIM, "left");
  for (const arc of arcs) {
    const bearing = (((heading - arc.azimuth_deg) % 360) + 360) % 360;
    const [left, top] = [x(Math.max(bearing - 4.5, 0)), y(2 * arc.sigma_deg)];
    pen.fillStyle = "#8b98a933";
    pen.fillRect(left, top, x(Math.min(bearing + 4.5, 360)) - left, y(-2 * arc.sigma_deg) - top);
    const spread = Math.sqrt(Math.max(arc.rms_deg ** 2 - arc.mean_deg ** 2, 0));
    stroke(
      pen,
      [-spread, spread].map((side) => [x(bearing), y(arc.mean_deg + side)]),
      colour(bearing),
    );
    pen.fillStyle = colour(bearing);
    pen.beginPath();
    pen.arc(x(bearing), y(arc.mean_deg), 3, 0, 2 * Math.PI);
    pen.fill();
  }
}

/** One ring for each calibration. @param {InUse[]} calibrations */
export function drawCoverage(calibrations) {
  const [pen, width, height] = begin("coverage");
  const [at, outer] = [polar(width, height), height / 2 - 22];
  for (const [index, name] of [..."NESW"].entries()) label(pen, name, ...at(90 * index, outer + 14));
  label(pen, "Calibrated", width / 2, height / 2);
  for (const [index, { arcs_deg: arcs, heading_deg: heading }] of calibrations.slice(0, 3).entries()) {
    /** @param {number} start @param {number} span */
    const along = (start, span) =>
      ticks(0, span, span / 90).map((step) => at(heading - start - step, outer - 10 * index));
    stroke(pen, along(0, 360), LINE, 7);
    for (const [start, span] of arcs) stroke(pen, along(start, Math.max(span, 1)), "#4cd38a", 7);
  }
}
