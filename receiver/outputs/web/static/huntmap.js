// The hunt's map: the car, its trail, the probability map and the best place.

import { $, TEXT, colour, turn } from "./draw.js";
import { request } from "./link.js";
import { FIX, createMap, ellipse, setUpStreets, toward, travel, wedge, where } from "./streets.js";

const map = createMap($("ground")), slow = L.layerGroup().addTo(map), quick = L.layerGroup().addTo(map);
let headingUp = localStorage.northUp !== "on", following = true, fitting = true, heat = null, rotation = 0;

map.createPane("heat").style.zIndex = 300;
export const describeMap = setUpStreets(map, $("streets"), $("map-credit"));

export function drawHunt({ fix, trail }) {
  slow.clearLayers();
  const strongest = Math.max(...trail.map((row) => row[4]));
  for (const [latitude, longitude, bearing, , snr] of trail) {
    const place = [latitude, longitude], opacity = Math.max(0.25, 1 + (snr - strongest) / 30);
    L.polyline([place, travel(place, bearing, 30)], { color: "#7fb7ff", weight: 1, opacity }).addTo(slow);
    L.circleMarker(place, { radius: 2, stroke: false, color: "#7fb7ff", fillOpacity: opacity }).addTo(slow);
  }
  if (fix?.latitude_deg == null) return;
  L.polygon(ellipse(fix), { color: FIX, weight: 2, fill: false }).addTo(slow);
  L.circleMarker(where(fix), { radius: 7, color: "#000", weight: 2, fillColor: FIX, fillOpacity: 1 }).addTo(slow);
  if (fix.second) L.circleMarker(where(fix.second), { radius: 9, color: FIX, weight: 2, dashArray: "3 4", fill: false }).addTo(slow);
}

/** The station works the map out for what is on the screen, so zooming in shows more. */
export async function drawHeat(frequency) {
  const bounds = map.getBounds(), [north, south, west, east] = ["North", "South", "West", "East"].map((side) => bounds[`get${side}`]());
  const reply = frequency && (await request(`api/hunt/map?${new URLSearchParams({ frequency_hz: frequency, north, south, west, east })}`));
  const logs = reply?.ok ? await reply.json() : null;
  heat?.remove();
  if (!logs) return;
  const canvas = Object.assign(document.createElement("canvas"), { width: logs.length, height: logs.length }), pen = canvas.getContext("2d");
  logs.forEach((row, y) =>
    row.forEach((log, x) => {
      const level = 1 / (1 - log / 6);
      pen.fillStyle = `hsl(${290 + 120 * level} 95% 55% / ${0.8 * level ** 1.5})`;
      pen.fillRect(x, y, 1, 1);
    }),
  );
  heat = L.imageOverlay(canvas.toDataURL(), bounds, { pane: "heat" }).addTo(map);
}

/** Returns the compass bearing that is up on the screen. */
export function drawCar(place, nose, signal, fix) {
  const turning = headingUp && nose != null;
  if ($("ground").classList.contains("turning") !== turning) {
    $("ground").classList.toggle("turning", turning);
    map.invalidateSize();
  }
  rotation = turning ? rotation + turn(nose - rotation) : 0;
  $("ground").style.transform = $("north").style.transform = `rotate(${-rotation}deg)`;
  $("turn").setAttribute("aria-pressed", headingUp);
  quick.clearLayers();
  if (!place) return rotation;
  const metresAt = (zoom) => (156543 * Math.cos((place[0] * Math.PI) / 180)) / 2 ** zoom;
  const range = fix?.latitude_deg == null ? 400 : Math.max(toward(place, where(fix))[1], 80);
  const wanted = Math.log2(metresAt(0) / (range / (0.36 * Math.min(innerWidth, innerHeight - 160))));
  const zoom = fitting && Math.abs(wanted - map.getZoom()) > 0.4 ? wanted : map.getZoom();
  if (following || turning) map.setView(place, zoom, { animate: false });
  const pixel = metresAt(map.getZoom());
  if (signal && !signal.withheld && signal.latitude_deg != null) {
    L.polygon(wedge(signal, 900 * pixel), { stroke: false, color: colour(signal.smoothed_deg), fillOpacity: 0.16 }).addTo(quick);
  }
  const style = { color: "#000", weight: 1.5, fillColor: TEXT, fillOpacity: 1 };
  const corners = [[0, 15], [140, 13], [180, 5], [220, 13]].map(([angle, size]) => travel(place, nose + angle, size * pixel));
  (nose == null ? L.circleMarker(place, { ...style, radius: 7 }) : L.polygon(corners, style)).addTo(quick);
  return rotation;
}

export function setUpMap(redraw) {
  const act = (id, change) => ($(id).onclick = () => (change(), redraw()));
  map.on("dragstart", () => (following = fitting = false));
  $("ground").addEventListener("touchstart", (event) => (fitting &&= event.touches.length < 2), { passive: true });
  $("ground").addEventListener("wheel", () => (fitting = false), { passive: true });
  act("zoom-in", () => (fitting = !map.zoomIn(1)));
  act("zoom-out", () => (fitting = !map.zoomOut(1)));
  act("zoom-fit", () => (following = fitting = true));
  act("turn", () => (localStorage.northUp = (headingUp = !headingUp) ? "off" : "on"));
}
