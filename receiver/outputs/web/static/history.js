// The history view. Its filters and its page are in the address, so that it can be kept and gone back to.

import { download, get } from "./api.js";
import { $, $input, make, write } from "./dom.js";
import { colour, DIM } from "./draw.js";
import { MODULATION, optional } from "./fields.js";
import { Form } from "./form.js";
import { drawMarks, drawOccupancy, drawRose, ROW } from "./historyplots.js";
import { startShell } from "./shell.js";
import { connect } from "./store.js";
import { began, openTransmission, player, setUpNaming } from "./transmission.js";
import { BAND, choice, SECTOR, TEXT } from "./units.js";
import { angle, called, duration, kind, megahertz, moment } from "./words.js";

const ROWS = 25;
const TIMES = {
  "10m": "Last 10 minutes",
  "1h": "Last hour",
  "8h": "Last 8 hours",
  "24h": "Last 24 hours",
  today: "Today",
  yesterday: "Yesterday",
  day: "On a day…",
  "7d": "Last 7 days",
  "30d": "Last 30 days",
  all: "All that is kept",
};
const form = new Form($("filter"), $("result"));
/** @type {Past | null} */
let past = null;
let asked = 0;

/** The station's filters. A day is the browser's own, from midnight to midnight. @returns {Values} */
function filters() {
  const { on, day, search, modulation, frequency, bearing } = form.read();
  const query = {
    on: on === "all" ? "" : on,
    search: search ?? "",
    modulation: modulation ?? "",
    frequency: frequency?.join(":") ?? "",
    bearing: "",
  };
  if (bearing)
    query.bearing = bearing.map((/** @type {number} */ edge) => (((edge % 360) + 360) % 360).toFixed(2)).join(":");
  if (bearing && (bearing[1] - bearing[0]) % 360 === 0) query.bearing = "";
  if (!["today", "yesterday", "day"].includes(on)) return query;
  const date = day ? new Date(`${day}T12:00`) : new Date();
  /** @param {number} days */
  const midnight = (days) =>
    new Date(date.getFullYear(), date.getMonth(), date.getDate() + days - Number(on === "yesterday")).toISOString();
  return { ...query, on: "", since: midnight(0), until: midnight(1) };
}

/** @param {(Node | string)[]} cells @param {number | null} bearing */
function row(cells, bearing) {
  const line = make("tr", {}, ...cells.map((cell) => make("td", {}, cell)));
  line.style.setProperty("--colour", bearing == null ? DIM : colour(bearing));
  return line;
}

/** @param {Transmission} one */
function transmissionRow(one) {
  const cells = [
    [called(one), kind(one)].filter(Boolean).join(", "),
    moment(began(one)),
    duration(one.duration_s) + (one.ended ? "" : "+"),
    megahertz(one.frequency_hz),
    angle(one.bearing_deg),
    one.snr_db.toFixed(0),
  ];
  const line = row(cells, one.bearing_deg);
  for (const [index, classes] of ["name", "when", "wide", "hertz", "bearing", "wide"].entries())
    line.cells[index].className = classes;
  line.tabIndex = 0;
  line.onclick = () => openTransmission(one);
  line.onkeyup = (event) => event.key === "Enter" && openTransmission(one);
  return line;
}

/** @param {Alert} one */
function alertRow(one) {
  const line = row([`${moment(one.time_ns / 1e9)}, ${one.alert}: ${one.text}`], one.bearing_deg);
  if (one.clip) line.cells[0].append(player(one.clip));
  return line;
}

function draw() {
  for (const plot of past ? [drawMarks, drawRose, drawOccupancy] : []) plot(past);
}

const address = () => new URLSearchParams(location.search);

async function load() {
  const own = ++asked;
  const page = Math.max(Number(address().get("page")) || 1, 1);
  // Later pages end where the first one did, or what comes in meanwhile would shift them.
  const until = address().get("until");
  document.body.classList.add("outdated");
  const answer = await get("api/history", {
    ...filters(),
    ...(until && { until }),
    rows: ROWS,
    skip: (page - 1) * ROWS,
  });
  if (own !== asked) return;
  past = answer;
  document.body.classList.remove("outdated");
  write($("count"), `${past.count} in all`);
  write($("page"), `Page ${page}`);
  $("transmissions")
    .querySelector("tbody")
    .replaceChildren(...past.transmissions.toReversed().map(transmissionRow));
  $("alerts")
    .querySelector("tbody")
    .replaceChildren(...past.alerts.toReversed().map(alertRow));
  $("nothing").hidden = past.transmissions.length > 0;
  $("no-alerts").hidden = past.alerts.length > 0;
  $("paging").hidden = page === 1 && !past.more;
  $input("newer").disabled = page === 1;
  $input("older").disabled = !past.more;
  draw();
}

/** A newer question does not wait for an older one. */
function reload() {
  form.busy = false;
  form.run(load);
}

function showDay() {
  form.field("day").element.hidden = form.field("on").input.value !== "day";
}

function readAddress() {
  for (const { input } of form.fields) input.value = address().get(input.name) ?? "";
  form.field("on").input.value ||= "24h";
  showDay();
  reload();
}

/** @param {number} page */
function go(page) {
  showDay();
  const typed = form.fields.filter(({ input, element }) => input.value && !element.hidden);
  const query = new URLSearchParams(typed.map(({ input }) => [input.name, input.value]));
  if (page > 1) query.set("page", String(page));
  if (page > 1) query.set("until", address().get("until") ?? new Date(1000 * past.until_s).toISOString());
  if (String(query) !== String(address())) history.pushState(null, "", `?${query}`);
  reload();
}

form.add($("filter-fields"), optional("on", "When", choice(TIMES)), "24h");
form.add($("filter-fields"), optional("day", "Day", TEXT)).input.type = "date";
form.add($("filter-fields"), optional("search", "Name, sender or number", TEXT));
form.add($("filter-fields"), MODULATION);
form.add($("filter-fields"), optional("frequency", "Frequency, MHz", BAND, "433.92"));
form.add($("filter-fields"), optional("bearing", "Bearings, degrees", SECTOR, "240 to 280"));
$("filter").onsubmit = (event) => {
  event.preventDefault();
  go(1);
};
for (const key of ["on", "day"]) form.field(key).input.onchange = () => go(1);
$("newer").onclick = () => go(Number(address().get("page")) - 1);
$("older").onclick = () => go(Number(address().get("page") ?? 1) + 1);
$("export").onclick = () =>
  form.run(() => download(`api/history.csv?${new URLSearchParams(filters())}`, "transmissions.csv"));
$("occupancy").onclick = (event) => {
  const hertz = past?.occupancy[Math.floor(event.offsetY / ROW)]?.[0];
  if (!hertz) return;
  form.field("frequency").set([hertz]);
  go(1);
};
addEventListener("resize", draw);
addEventListener("popstate", readAddress);
setUpNaming(reload);
startShell("History");
connect(2);
readAddress();
