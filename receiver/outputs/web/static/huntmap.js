// The hunt's map: the car, its trail, the probability map and the best place.

import { get } from "./api.js";
import { $, make, write } from "./dom.js";
import { colour, roundStep, TEXT, turn } from "./draw.js";
import { createMap, ellipse, FIX, setUpStreets, toward, track, travel, wedge, where } from "./streets.js";
import { distance } from "./words.js";

const map = createMap($("ground"));
const slow = L.layerGroup().addTo(map);
const quick = L.layerGroup().addTo(map);
let headingUp = localStorage.northUp !== "on";
let following = true;
let fitting = true;
let rotation = 0;
/** @type {L.ImageOverlay | null} */
let heat = null;

map.createPane("heat").style.zIndex = "300";
export const describeMap = setUpStreets(map, $("streets"), $("map-credit"));

/** @param {Hunt} hunt */
export function drawHunt({ fix, trail }) {
  slow.clearLayers();
  const strongest = Math.max(...trail.map((row) => row[4]));
  for (const [latitude, longitude, bearing, , snr] of trail) {
    /** @type {Place} */
    const place = [latitude, longitude];
    const opacity = Math.max(0.25, 1 + (snr - strongest) / 30);
    L.polyline([place, travel(place, bearing, 30)], { color: "#7fb7ff", weight: 1, opacity }).addTo(slow);
    L.circleMarker(place, { radius: 2, stroke: false, color: "#7fb7ff", fillOpacity: opacity }).addTo(slow);
  }
  if (fix?.latitude_deg == null) return;
  track(fix, FIX).addTo(slow);
  L.polygon(ellipse(fix), { color: FIX, weight: 2, fill: false }).addTo(slow);
  L.circleMarker(where(fix), { radius: 7, color: "#000", weight: 2, fillColor: FIX, fillOpacity: 1 }).addTo(slow);
  if (fix.second)
    L.circleMarker(where(fix.second), { radius: 9, color: FIX, weight: 2, dashArray: "3 4", fill: false }).addTo(slow);
}

/** The station works the map out for what is on the screen, so zooming in shows more. @param {number | null} frequency */
export async function drawHeat(frequency) {
  const bounds = map.getBounds();
  const sides = { north: bounds.getNorth(), south: bounds.getSouth(), west: bounds.getWest(), east: bounds.getEast() };
  /** @type {number[][] | null} */
  const logs = frequency ? await get("api/hunt/map", { frequency_hz: frequency, ...sides }, 10) : null;
  heat?.remove();
  if (!logs) return;
  const canvas = make("canvas", { width: logs.length, height: logs.length });
  const pen = canvas.getContext("2d");
  for (const [y, row] of logs.entries()) {
    for (const [x, log] of row.entries()) {
      const level = 1 / (1 - log / 6);
      pen.fillStyle = `hsl(${290 + 120 * level} 95% 55% / ${0.8 * level ** 1.5})`;
      pen.fillRect(x, y, 1, 1);
    }
  }
  heat = L.imageOverlay(canvas.toDataURL(), bounds, { pane: "heat" }).addTo(map);
}

/** Returns the compass bearing that is up on the screen. @param {Place} place @param {number} nose @param {Signal} signal @param {Fix} fix */
export function drawCar(place, nose, signal, fix) {
  const turning = headingUp && nose != null;
  if ($("ground").classList.contains("turning") !== turning) {
    $("ground").classList.toggle("turning", turning);
    map.invalidateSize();
  }
  rotation = turning ? rotation + turn(nose - rotation) : 0;
  $("ground").style.transform = $("north").style.transform = `rotate(${-rotation}deg)`;
  $("turn").setAttribute("aria-pressed", String(headingUp));
  quick.clearLayers();
  if (!place) return rotation;
  /** @param {number} zoom */
  const metresAt = (zoom) => (156543 * Math.cos((place[0] * Math.PI) / 180)) / 2 ** zoom;
  const range = fix?.latitude_deg == null ? 400 : Math.max(toward(place, where(fix))[1], 80);
  const wanted = Math.log2(metresAt(0) / (range / (0.36 * Math.min(innerWidth, innerHeight - 160))));
  const zoom = fitting && Math.abs(wanted - map.getZoom()) > 0.4 ? wanted : map.getZoom();
  if (following || turning) map.setView(place, zoom, { animate: false });
  const pixel = metresAt(map.getZoom());
  const metres = roundStep(40 * pixel);
  $("scale").style.width = `${metres / pixel}px`;
  write($("scale"), distance(metres));
  if (signal && !signal.withheld && signal.latitude_deg != null) {
    L.polygon(wedge(signal, 900 * pixel), {
      stroke: false,
      color: colour(signal.smoothed_deg),
      fillOpacity: 0.16,
    }).addTo(quick);
  }
  const style = { color: "#000", weight: 1.5, fillColor: TEXT, fillOpacity: 1 };
  const corners = [
    [0, 15],
    [140, 13],
    [180, 5],
    [220, 13],
  ].map(([angle, size]) => travel(place, nose + angle, size * pixel));
  (nose == null ? L.circleMarker(place, { ...style, radius: 7 }) : L.polygon(corners, style)).addTo(quick);
  return rotation;
}

/** Leaflet cannot follow fingers on a map that is turned, so a pinch is measured here. */
function setUpPinch() {
  let [apart, zoom] = [0, 0];
  /** @param {TouchEvent} event */
  const spread = ({ touches }) =>
    Math.hypot(touches[0].clientX - touches[1].clientX, touches[0].clientY - touches[1].clientY);
  map.touchZoom.disable();
  addEventListener("touchstart", (event) => {
    if (event.touches.length === 2) [apart, zoom, fitting] = [spread(event), map.getZoom(), false];
  });
  addEventListener(
    "touchmove",
    (event) => {
      if (event.touches.length !== 2 || !apart) return;
      event.preventDefault();
      map.setZoom(zoom + Math.log2(spread(event) / apart), { animate: false });
    },
    { passive: false },
  );
  // Safari zooms the whole page on this event, whatever the style says.
  addEventListener("gesturestart", (event) => event.preventDefault());
}

/** @param {() => void} redraw */
export function setUpMap(redraw) {
  /** @param {number} step */
  const zoomBy = (step) => {
    fitting = false;
    map.setZoom(map.getZoom() + step);
    redraw();
  };
  map.on("dragstart", () => {
    following = fitting = false;
  });
  $("ground").addEventListener("wheel", () => zoomBy(0), { passive: true });
  $("zoom-in").onclick = () => zoomBy(1);
  $("zoom-out").onclick = () => zoomBy(-1);
  $("zoom-fit").onclick = () => {
    following = fitting = true;
    redraw();
  };
  $("turn").onclick = () => {
    headingUp = !headingUp;
    localStorage.northUp = headingUp ? "off" : "on";
    redraw();
  };
  setUpPinch();
}
