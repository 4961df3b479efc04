// The dashboard's map: stations, lines of bearing and fixes.

import { $, write } from "./dom.js";
import { colour, DIM, isOld, TEXT } from "./draw.js";
import { createMap, ellipse, FIX, labelled, ray, setUpStreets, toward, track, wedge, where } from "./streets.js";
import { distance, megahertz, motion, sentence } from "./words.js";

const OLD_S = 10;
const [ANNOUNCED, FALSE] = ["#7fb7ff", "#ff6b6b"];
const map = createMap($("map"));
const shapes = L.layerGroup().addTo(map);
let following = true;
/** @type {L.LatLngBounds | null} */
let fitted = null;

export const describeMap = setUpStreets(map, $("streets"), $("map-credit"));

/** Follows only what has really moved, so that the map does not tremble. @param {Place[]} places */
function fit(places) {
  const near = places[0][1];
  const bounds = L.latLngBounds(places.map(([y, x]) => [y, x - 360 * Math.round((x - near) / 360)]));
  const size = bounds.getNorthEast().distanceTo(bounds.getSouthWest());
  if (fitted?.pad(0.05).contains(bounds) && size >= 0.8 * fitted.getNorthEast().distanceTo(fitted.getSouthWest()))
    return;
  fitted = bounds;
  map.fitBounds(bounds, { padding: [60, 40], maxZoom: places.length > 1 ? 17 : 12, animate: false });
}

/** @param {Picture} picture @param {Signal[]} signals @param {Signal | undefined} selected */
export function drawMap({ map: { stations, fixes }, announced }, signals, selected) {
  $("map-panel").hidden = !stations.length;
  if (!stations.length) return;
  map.invalidateSize();
  const placed = fixes.filter((fix) => fix.latitude_deg != null);
  /** @param {L.Layer} layer */
  const add = (layer) => layer.addTo(shapes);
  if (following)
    fit([
      ...stations.map(([, place]) => place),
      ...placed.map(where),
      ...announced.filter((one) => !one.contradicted).map(where),
    ]);
  shapes.clearLayers();
  const reach = Math.min(Math.max(3 * map.getCenter().distanceTo(map.getBounds().getNorthEast()), 30e3), 500e3);
  for (const signal of signals.filter((one) => !isOld(one) && !one.withheld && one.latitude_deg != null)) {
    const bearing = signal.smoothed_deg;
    const chosen = signal === selected;
    if (chosen) add(L.polygon(wedge(signal, reach), { stroke: false, color: colour(bearing) }));
    add(
      L.polyline(ray(where(signal), bearing, reach), {
        color: colour(bearing, chosen ? 1 : 0.35),
        weight: chosen ? 1.6 : 1,
      }),
    );
  }
  /** @param {Fix} fix */
  const ofSelected = (fix) =>
    selected &&
    Math.abs(fix.frequency_hz - selected.frequency_hz) < fix.bandwidth_hz / 2 + 1500 &&
    (!(fix.identity && selected.identity) || fix.identity === selected.identity);
  for (const fix of placed) {
    const color = fix.age_s > OLD_S ? DIM : FIX;
    const mark = L.circleMarker(where(fix), { radius: 3, color, fillOpacity: 1 });
    for (const [north, east, bearing] of ofSelected(fix) ? fix.lines : []) {
      const metres = 1.2 * toward([north, east], where(fix))[1];
      add(L.polyline(ray([north, east], bearing, metres), { color: "#e6edf377", weight: 1, dashArray: "3 4" }));
    }
    add(track(fix, color));
    add(L.polygon(ellipse(fix), { color, weight: 1.2 }));
    const label = `${fix.identity ?? megahertz(fix.frequency_hz)} ${motion(fix)}`;
    add(placed.length < 15 || ofSelected(fix) ? labelled(mark, label) : mark);
    if (fix.second) add(L.circleMarker(where(fix.second), { radius: 5, color, weight: 1, fill: false }));
  }
  for (const one of announced) {
    const chosen = one.identity === selected?.identity || selected?.on_bearing?.includes(one.identity);
    const style = {
      radius: chosen ? 5 : 2.5,
      color: one.contradicted ? FALSE : ANNOUNCED,
      weight: 1,
      fillOpacity: 0.6,
    };
    const mark = L.circleMarker(where(one), style);
    add(chosen || announced.length < 10 ? labelled(mark, one.identity) : mark);
  }
  $("announced-legend").hidden = !announced.length;
  for (const [name, place] of stations) {
    const mark = L.circleMarker(place, { radius: 4, color: TEXT, fillOpacity: 1 });
    add(stations.length < 25 ? labelled(mark, name.slice(0, 30)) : mark);
  }
  const own = fixes.findLast(ofSelected);
  $("map-note").textContent = !own
    ? ""
    : own.reason
      ? `No place yet. ${sentence(own.reason)}`
      : `${own.latitude_deg.toFixed(5)}, ${own.longitude_deg.toFixed(5)} ± ${distance(own.semi_major_m)}`;
}

/** @param {() => void} redraw */
export function setUpMap(redraw) {
  const leave = () => {
    following = false;
  };
  L.control.scale({ imperial: false }).addTo(map);
  map.on("dragstart dblclick", leave);
  $("map").addEventListener("wheel", leave, { passive: true });
  $("zoom-in").onclick = () => map.zoomIn(1) && leave();
  $("zoom-out").onclick = () => map.zoomOut(1) && leave();
  $("enlarge").onclick = () => {
    write($("enlarge"), $("map-panel").classList.toggle("enlarged") ? "Shrink" : "Enlarge");
    fitted = null;
    redraw();
  };
  $("zoom-fit").onclick = () => {
    [fitted, following] = [null, true];
    redraw();
  };
}
