// North is up. Azimuths run the other way, from the array's own +x.

import { begin, colour, DIM, fill, isOld, LINE, label, least, polar, stroke, TEXT, turn } from "./draw.js";

/** @type {Record<number, string>} */
const POINTS = { 0: "N", 90: "E", 180: "S", 270: "W" };

/** @param {Signal[]} signals @param {Signal | undefined} selected @param {Music | null} music @param {number} heading */
export function drawCompass(signals, selected, music, heading) {
  const [pen, width, height] = begin("compass");
  const radius = Math.min(width, height) / 2 - 26;
  if (radius < 20) return;
  const at = polar(width, height);
  /** @param {number} from @param {number} to @param {number} distance */
  const arc = (from, to, distance) => Array.from({ length: 91 }, (_, n) => at(from + ((to - from) * n) / 90, distance));
  const centre = at(0, 0);
  for (const share of [1 / 3, 2 / 3]) stroke(pen, arc(0, 360, radius * share), LINE);
  for (let bearing = 0; bearing < 360; bearing += 2)
    stroke(pen, arc(bearing, bearing + 2.2, radius), colour(bearing, 0.8), 2.5);
  for (let bearing = 0; bearing < 360; bearing += 10) {
    stroke(pen, [at(bearing, bearing % 30 ? radius - 6 : 0), at(bearing, radius - 2)], bearing % 30 ? DIM : LINE);
    if (bearing % 30 === 0)
      label(pen, POINTS[bearing] ?? `${bearing}°`, ...at(bearing, radius + 15), POINTS[bearing] ? TEXT : DIM);
  }
  if (heading != null)
    fill(pen, [at(heading, radius - 3), at(heading - 2, radius - 13), at(heading + 2, radius - 13)], TEXT);

  if (selected && music && !isOld(selected)) {
    const front = selected.bearing_deg + selected.azimuth_deg;
    const peak = Math.max(...music.tenths_db, 1);
    const sector = music.sectors.find(([number]) => number === selected.sector);
    if (sector && sector[2] < 360) {
      const edge = [centre, ...arc(front - sector[1], front - sector[1] - sector[2], radius - 2), centre];
      fill(pen, edge, "#e6edf312");
      stroke(pen, edge, "#e6edf340", 1, [2, 3]);
    }
    const lobe = music.tenths_db.map((level, azimuth) => at(front - azimuth, radius * (0.14 + (0.8 * level) / peak)));
    fill(pen, lobe, colour(selected.smoothed_deg, 0.16));
    stroke(pen, [...lobe, lobe[0]], colour(selected.smoothed_deg, 0.9), 1.2);
  }

  /** @type {number[]} */
  const numbered = [];
  for (const signal of signals.toSorted((a, b) => Number(b === selected) - Number(a === selected))) {
    const bearing = signal.smoothed_deg;
    const spread = Math.min(2 * signal.sigma_deg, 90);
    if (isOld(signal)) {
      stroke(pen, [at(bearing, radius * 0.85), at(bearing, radius)], "#8b98a977", 1.5);
      continue;
    }
    const strength = signal === selected ? 1 : signals.length > 20 ? 0.35 : 0.75;
    fill(pen, [centre, ...arc(bearing - spread, bearing + spread, radius)], colour(bearing, 0.35 * strength));
    stroke(pen, [centre, at(bearing, radius)], colour(bearing, strength), signal === selected ? 2.2 : 1.3);
    if (signal.mirror_azimuth_deg != null) {
      const mirror = bearing + signal.azimuth_deg - signal.mirror_azimuth_deg;
      stroke(pen, [centre, at(mirror, radius)], colour(bearing, strength / 2), 1, [4, 4]);
    }
    if (numbered.every((other) => Math.abs(turn(other - bearing)) > 8)) {
      numbered.push(bearing);
      label(pen, signal.id, ...at(bearing + 700 / radius, radius - 18), colour(bearing));
    }
  }
  fill(pen, arc(0, 360, 3), TEXT);
}

/** The signal nearest to a click. @param {MouseEvent} event @param {Signal[]} signals */
export function signalOnCompass(event, signals) {
  const { clientWidth, clientHeight } = /** @type {Element} */ (event.target);
  const bearing = (Math.atan2(event.offsetX - clientWidth / 2, clientHeight / 2 - event.offsetY) * 180) / Math.PI;
  return least(signals, (signal) => Math.abs(turn(signal.smoothed_deg - bearing)) + (isOld(signal) ? 20 : 0));
}
