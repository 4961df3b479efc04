// Stations, lines of bearing and fixes, in Web Mercator: the world is a unit square.

import { $, DIM, LINE, PANEL, TEXT, begin, colour, fill, isOld, label, megahertz, roundStep, stroke, ticks } from "./draw.js";

const EQUATOR_M = 40075017, RADIANS = Math.PI / 180, FIX = "#ffb454", OLD_S = 10, MOST_TILES = 300;
const tiles = new Map();
let view = null, following = true, redraw = () => {};

function project(latitude, longitude, near = 0.5) {
  const x = longitude / 360 + 0.5, clamped = Math.max(-85, Math.min(85, latitude));
  return [x - Math.round(x - near), 0.5 - Math.asinh(Math.tan(clamped * RADIANS)) / (2 * Math.PI)];
}

/** The place this far along a great circle, which bends on the map. */
function travel(latitude, longitude, bearing, metres) {
  const arc = (2 * Math.PI * metres) / EQUATOR_M, from = latitude * RADIANS, course = bearing * RADIANS;
  // The ellipsoid's meridians are more curved than its parallels, by this much.
  const stretch = 1 + 0.00674 * Math.cos(from) ** 2;
  const to = Math.asin(Math.sin(from) * Math.cos(arc) + Math.cos(from) * Math.sin(arc) * Math.cos(course));
  const east = Math.atan2(Math.sin(course) * Math.sin(arc) * Math.cos(from), Math.cos(arc) - Math.sin(from) * Math.sin(to));
  return [(from + (to - from) * stretch) / RADIANS, longitude + east / RADIANS];
}

function fit(places, width, height) {
  const near = project(...places[0])[0], points = places.map((place) => project(...place, near));
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
  const [left, right, top, bottom] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
  const widest = places.length > 1 ? 1e-5 : 3e-4;
  const scale = Math.min((width - 150) / Math.max(right - left, widest), (height - 70) / Math.max(bottom - top, widest));
  const wanted = { x: (left + right) / 2, y: (top + bottom) / 2, scale: Math.max(scale, 256) };
  const settled = view && Math.abs(Math.log(wanted.scale / view.scale)) < 0.1 && Math.hypot(wanted.x - view.x, wanted.y - view.y) * view.scale < 15;
  return settled ? view : wanted;
}

function drawTiles(pen, width, height, template) {
  const zoom = Math.max(0, Math.min(18, Math.round(Math.log2(view.scale / 256)))), count = 2 ** zoom, size = view.scale / count;
  const left = view.x * count - width / 2 / size, top = view.y * count - height / 2 / size;
  pen.globalAlpha = 0.5;
  for (let x = Math.floor(left); x < left + width / size; x++) {
    for (let y = Math.max(0, Math.floor(top)); y < Math.min(count, top + height / size); y++) {
      const url = template.replace("{z}", zoom).replace("{x}", ((x % count) + count) % count).replace("{y}", y);
      if (!tiles.has(url)) tiles.set(url, Object.assign(new Image(), { src: url }));
      if (tiles.size > MOST_TILES) tiles.delete(tiles.keys().next().value);
      if (tiles.get(url).naturalWidth) pen.drawImage(tiles.get(url), (x - left) * size, (y - top) * size, size, size);
    }
  }
  pen.globalAlpha = 1;
}

const distance = (metres) => (metres < 1000 ? `${Math.round(metres)} m` : `${+(metres / 1000).toFixed(1)} km`);

export function drawMap({ stations, fixes }, signals, selected, about) {
  $("map-panel").hidden = !stations.length;
  if (!stations.length) return;
  const [pen, width, height] = begin($("map")), placed = fixes.filter((fix) => fix.latitude_deg != null);
  const where = (item) => [item.latitude_deg, item.longitude_deg];
  if (following || !view) view = fit([...stations.map(([, place]) => place), ...placed.map(where)], width, height);
  const at = (place) => {
    const [x, y] = project(...place, view.x);
    return [width / 2 + (x - view.x) * view.scale, height / 2 + (y - view.y) * view.scale];
  };
  const metres = EQUATOR_M / view.scale / Math.cosh((0.5 - view.y) * 2 * Math.PI), step = roundStep(50 * metres), cell = step / metres;
  if (about.tiles) drawTiles(pen, width, height, about.tiles);
  else {
    const [x0, y0] = at(stations[0][1]);
    for (const x of ticks(-x0, width - x0, cell)) stroke(pen, [[x + x0, 0], [x + x0, height]], LINE);
    for (const y of ticks(-y0, height - y0, cell)) stroke(pen, [[0, y + y0], [width, y + y0]], LINE);
  }
  for (const signal of signals.filter((one) => !isOld(one) && one.latitude_deg != null)) {
    const reach = Math.min(Math.max(metres * (width + height), 30e3), 500e3);
    const ray = (bearing) => Array.from({ length: 25 }, (_, n) => at(travel(...where(signal), bearing, reach * (n / 24) ** 2)));
    const bearing = signal.smoothed_deg, spread = Math.min(2 * signal.sigma_deg, 45);
    if (signal === selected) fill(pen, [...ray(bearing - spread), ...ray(bearing + spread).reverse()], colour(bearing, 0.2));
    stroke(pen, ray(bearing), colour(bearing, signal === selected ? 1 : 0.35), signal === selected ? 1.6 : 1);
  }
  const ofSelected = (fix) => selected && Math.abs(fix.frequency_hz - selected.frequency_hz) < fix.bandwidth_hz / 2 + 1500;
  const tag = (text, x, y, style) => {
    Object.assign(pen, { strokeStyle: PANEL, lineWidth: 3, textAlign: "center" });
    pen.strokeText(text, x, y);
    label(pen, text, x, y, style);
  };
  for (const fix of placed) {
    const [x, y] = at(where(fix)), style = fix.age_s > OLD_S ? DIM : FIX;
    for (const [name, place] of ofSelected(fix) ? stations : []) {
      if (fix.stations.includes(name)) stroke(pen, [at(place), [x, y]], "#e6edf377", 1, [3, 4]);
    }
    pen.beginPath();
    pen.ellipse(x, y, fix.semi_minor_m / metres, fix.semi_major_m / metres, fix.major_bearing_deg * RADIANS, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: `${style}44`, strokeStyle: style, lineWidth: 1.2 });
    pen.fill();
    pen.stroke();
    stroke(pen, [[x - 5, y], [x + 5, y]], style, 1.5);
    stroke(pen, [[x, y - 5], [x, y + 5]], style, 1.5);
    if (placed.length < 15 || ofSelected(fix)) tag(megahertz(fix.frequency_hz), x, y - 13, style);
  }
  for (const [name, place] of stations) {
    const [x, y] = at(place);
    fill(pen, [[x, y - 7], [x + 6, y + 4], [x - 6, y + 4]], TEXT);
    if (stations.length < 25) tag(name.slice(0, 30), x, y + 15, TEXT);
  }
  stroke(pen, [[12, height - 16], [12, height - 11], [12 + cell, height - 11], [12 + cell, height - 16]], TEXT);
  tag(distance(step), 12 + cell / 2, height - 21, TEXT);
  const own = fixes.find(ofSelected);
  $("map-note").textContent = !own ? "" : own.reason ? `no fix: ${own.reason}`
    : `${own.latitude_deg.toFixed(5)}, ${own.longitude_deg.toFixed(5)} ± ${distance(own.semi_major_m)}`;
  $("map-credit").textContent = about.tiles_credit;
}

function zoom(factor, x = 0, y = 0) {
  if (!view) return;
  const scale = Math.max(256, Math.min(view.scale * factor, 2 ** 29)), shift = 1 / view.scale - 1 / scale;
  [view, following] = [{ x: view.x + x * shift, y: view.y + y * shift, scale }, false];
  redraw();
}

export function setUpMap(draw) {
  const canvas = $("map");
  let last = null;
  redraw = draw;
  $("zoom-in").onclick = () => zoom(2);
  $("zoom-out").onclick = () => zoom(0.5);
  $("zoom-fit").onclick = () => {
    [view, following] = [null, true];
    redraw();
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2);
  };
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    last = event;
  };
  canvas.onpointerup = canvas.onpointercancel = () => (last = null);
  canvas.onpointermove = (event) => {
    if (!last || !view) return;
    const [x, y] = [(last.clientX - event.clientX) / view.scale, (last.clientY - event.clientY) / view.scale];
    [view, following, last] = [{ ...view, x: view.x + x, y: view.y + y }, false, event];
    redraw();
  };
}
