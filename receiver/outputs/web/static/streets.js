// What both maps share: Leaflet, the street tiles, and shapes on the earth.

import { token } from "./api.js";
import { make } from "./dom.js";

const RADIUS_M = 6371009;
const RADIANS = Math.PI / 180;
const OPENSTREETMAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png";
export const FIX = "#ffb454";

/** @param {Placed} item @returns {Place} */
export const where = (item) => [item.latitude_deg, item.longitude_deg];

/** The place this far along a great circle, which bends on the map. @param {Place} place @param {number} bearing @param {number} metres @returns {Place} */
export function travel([latitude, longitude], bearing, metres) {
  const arc = metres / RADIUS_M;
  const from = latitude * RADIANS;
  const course = bearing * RADIANS;
  // The ellipsoid's meridians are more curved than its parallels, by this much.
  const stretch = 1 + 0.00674 * Math.cos(from) ** 2;
  const to = Math.asin(Math.sin(from) * Math.cos(arc) + Math.cos(from) * Math.sin(arc) * Math.cos(course));
  const east = Math.atan2(
    Math.sin(course) * Math.sin(arc) * Math.cos(from),
    Math.cos(arc) - Math.sin(from) * Math.sin(to),
  );
  return [(from + (to - from) * stretch) / RADIANS, longitude + east / RADIANS];
}

/** The compass bearing and the distance from one place to another. @param {Place} from @param {Place} to */
export function toward(from, to) {
  const [a, b, east] = [from[0] * RADIANS, to[0] * RADIANS, (to[1] - from[1]) * RADIANS];
  const bearing = Math.atan2(
    Math.sin(east) * Math.cos(b),
    Math.cos(a) * Math.sin(b) - Math.sin(a) * Math.cos(b) * Math.cos(east),
  );
  return [(bearing / RADIANS + 360) % 360, L.latLng(from).distanceTo(to)];
}

/** @param {Place} place @param {number} bearing @param {number} metres */
export const ray = (place, bearing, metres) =>
  Array.from({ length: 25 }, (_, n) => travel(place, bearing, metres * (n / 24) ** 2));

/** @param {Signal} signal @param {number} metres */
export function wedge(signal, metres) {
  const spread = Math.min(2 * signal.sigma_deg, 45);
  /** @param {number} side */
  const edge = (side) => ray(where(signal), signal.smoothed_deg + side * spread, metres);
  return [...edge(-1), ...edge(1).reverse()];
}

/** @param {Fix} fix */
export function ellipse(fix) {
  return Array.from({ length: 48 }, (_, n) => {
    const [along, across] = [
      fix.semi_major_m * Math.cos(n * 7.5 * RADIANS),
      fix.semi_minor_m * Math.sin(n * 7.5 * RADIANS),
    ];
    return travel(where(fix), fix.major_bearing_deg + Math.atan2(across, along) / RADIANS, Math.hypot(along, across));
  });
}

/** Leaflet reads a string as HTML, so a label is always an element. @param {L.Layer} layer @param {string} text */
export function labelled(layer, text) {
  const label = make("span", {}, text);
  return layer.bindTooltip(label, { permanent: true, direction: "top", className: "tag" });
}

/** @param {HTMLElement} element */
export function createMap(element) {
  const options = {
    preferCanvas: true,
    attributionControl: false,
    zoomControl: false,
    zoomSnap: 0.25,
    zoomAnimation: false,
    fadeAnimation: false,
    maxZoom: 20,
  };
  return L.map(element, options).setView([0, 0], 2);
}

/**
 * Returns a function that takes the station's description. OpenStreetMap waits for the button.
 * @param {L.Map} map @param {HTMLElement} button @param {HTMLElement} credit @returns {(about: About) => void}
 */
export function setUpStreets(map, button, credit) {
  /** @type {L.TileLayer | null} */
  let layer = null;
  let about = /** @type {About} */ ({});
  const show = () => {
    const online = localStorage.openStreetMap === "on";
    const own = !online && about.tiles_zooms;
    const url = online ? OPENSTREETMAP : own ? `${about.tiles}?token=${encodeURIComponent(token())}` : about.tiles;
    layer?.remove();
    layer = url
      ? L.tileLayer(url, {
          maxZoom: 20,
          minZoom: own ? own[0] : 0,
          maxNativeZoom: own ? own[1] : 19,
          opacity: 0.6,
        }).addTo(map)
      : null;
    button.setAttribute("aria-pressed", String(online));
    const link = make("a", {
      href: "https://www.openstreetmap.org/copyright",
      target: "_blank",
      textContent: "© OpenStreetMap contributors",
    });
    credit.replaceChildren(...(online ? [link] : about.tiles_credit ? [about.tiles_credit] : []));
  };
  button.onclick = () => {
    localStorage.openStreetMap = localStorage.openStreetMap === "on" ? "off" : "on";
    show();
  };
  return (description) => {
    about = description;
    show();
  };
}

/** A fix's track, and a dashed line to where it will be in half a minute. @param {Fix} fix @param {string} color */
export function track(fix, color) {
  const ahead = fix.moving ? [where(fix), travel(where(fix), fix.course_deg, 30 * fix.speed_m_s)] : [];
  return L.layerGroup([
    L.polyline(fix.path, { color, weight: 2, opacity: 0.6 }),
    L.polyline(ahead, { color, weight: 2, dashArray: "2 5" }),
  ]);
}
