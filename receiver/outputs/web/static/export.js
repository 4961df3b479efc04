// Saving what is shown.

import { download } from "./api.js";
import { $, saveFile, write } from "./dom.js";
import { store } from "./store.js";
import { history } from "./trend.js";

const KEYS = [
  "id",
  "station",
  "time",
  "age_s",
  "frequency_hz",
  "bandwidth_hz",
  "snr_db",
  "smoothed_deg",
  "bearing_deg",
  "sigma_deg",
  "sigma_scope",
  "azimuth_deg",
  "elevation_deg",
  "calibration",
  "sector",
  "flags",
  "latitude_deg",
  "longitude_deg",
  "name",
  "channel",
  "modulation",
  "identity",
];

/** Text is quoted, and kept from running as a spreadsheet's formula. @param {Value} value */
function cell(value) {
  if (Array.isArray(value)) value = value.join(" ");
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(/^(?=[-=+@\t\r])/, "'").replaceAll('"', '""')}"`;
}

/** @param {string} name @param {string[]} keys @param {Values[]} rows */
function saveTable(name, keys, rows) {
  const lines = [keys.join(","), ...rows.map((row) => keys.map((key) => cell(row[key])).join(","))];
  saveFile(new Blob([`\ufeff${lines.join("\r\n")}\r\n`], { type: "text/csv" }), name);
}

/** @param {number} milliseconds */
const clock = (milliseconds) => new Date(milliseconds).toISOString();

$("export-table").onclick = () =>
  saveTable(
    "signals.csv",
    KEYS,
    store.picture.signals.map((signal) => ({ ...signal, time: clock(signal.time_ns / 1e6) })),
  );
$("export-history").onclick = () => {
  const rows = store.picture.signals.flatMap((signal) =>
    (history.get(signal.id) ?? []).map(([heard, bearing]) => ({
      ...signal,
      time: clock(signal.time_ns / 1e6 + 1000 * (heard - store.heard + signal.age_s)),
      smoothed_deg: bearing,
    })),
  );
  saveTable("history.csv", ["id", "station", "time", "frequency_hz", "smoothed_deg"], rows);
};
for (const form of ["geojson", "kml", "gpx"]) {
  $(`export-${form}`).onclick = () =>
    download(`api/fixes.${form}`, `fixes.${form}`).catch((problem) => write($("map-note"), problem.message));
}
