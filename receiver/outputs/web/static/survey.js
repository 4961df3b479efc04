// The survey view. Its filters are in the address, so that it can be kept and gone back to.
import { download, get } from "./api.js";
import { Axis } from "./axis.js";
import { $, $dialog, button, make, write } from "./dom.js";
import { colour, least } from "./draw.js";
import { optional } from "./fields.js";
import { Form } from "./form.js";
import { canHold, hold } from "./scan.js";
import { startShell } from "./shell.js";
import { connect } from "./store.js";
import { drawHours, drawPanorama } from "./surveyplots.js";
import { BAND, choice, TEXT } from "./units.js";
import { angle, called, duration, kind, margin, megahertz, moment, notes } from "./words.js";

const REFRESH_S = 20;
const TIMES = {
  "": "The last day",
  "10m": "Last 10 minutes",
  "1h": "Last hour",
  "8h": "Last 8 hours",
  "7d": "Last 7 days",
};
const BASELINES = { "": "What came before", hour: "The hour before it", day: "The day before it", date: "A day…" };
const SHOWN = { "": "All emitters", news: "New, gone or changed", unlisted: "Not on my channel list" };
/** @type {Record<string, number>} */
const SECONDS = { "": 86400, "10m": 600, "1h": 3600, "8h": 28800, "7d": 604800, hour: 3600, day: 86400 };

const form = new Form($("filter"), $("result"));
const actions = new Form($("actions"), $("action-result"));
/** @type {Survey | null} */
let survey = null;
/** @type {Finding} */
let opened = null;
let asked = 0;
const order = { column: 1, sign: 1 };

/** @param {number} share */
const percent = (share) => `${+(100 * share).toPrecision(2)}`;
/** @param {Finding} row */
const news = (row) => (row.new ? "new" : row.gone ? "gone" : row.changed && "changed");
/** @param {Finding} row */
const level = (row) => (row.level_dbfs == null ? "–" : (row.level_dbfs + (survey.dbm_offset_db ?? 0)).toFixed(0));
const unit = () => (survey?.dbm_offset_db == null ? "dBFS" : "dBm");
/** @param {Finding} row */
const remarks = (row) =>
  [row.changed, row.listed === false && "not on the list", ...notes(row)].filter(Boolean).join(", ");

/** Each has a title, a class, what it shows, and what it is sorted by. @type {[() => string, string, (row: Finding) => string, (row: Finding) => number][]} */
const COLUMNS = [
  [() => "Signal", "name", (row) => [called(row), kind(row)].filter(Boolean).join(", "), (row) => row.emitter],
  [() => "MHz", "", (row) => megahertz(row.frequency_hz), (row) => row.frequency_hz],
  [() => "Width, kHz", "wide", (row) => (row.bandwidth_hz / 1e3).toFixed(1), (row) => -row.bandwidth_hz],
  [() => "Bearing", "bearing", (row) => angle(row.bearing_deg), (row) => row.bearing_deg],
  [unit, "wide", level, (row) => -(row.level_dbfs ?? -999)],
  [
    () => "Busy",
    "",
    (row) => (row.occupancy == null ? "–" : `${percent(row.occupancy)} %`),
    (row) => -(row.occupancy ?? -1),
  ],
  [() => "Last heard", "wide", (row) => moment(row.last_ns / 1e9), (row) => -row.last_ns],
  [() => "News", "text", news, (row) => ["new", "gone", "changed", ""].indexOf(news(row))],
  [() => "Notes", "wide text", remarks, (row) => -remarks(row).length],
];

/** The station's filters. A day is the browser's own, from midnight to midnight. @returns {Values} */
function filters() {
  const { on, against, date, frequency, show } = form.read();
  /** @type {Values} */
  const query = { on: on ?? "", frequency: frequency?.join(":") ?? "", ...(show && { [show]: "1" }) };
  if (against === "date" && !date) form.refuse("date", "Choose the day to compare with.");
  if (against === "date") {
    const day = new Date(`${date}T00:00`);
    const next = new Date(day.getFullYear(), day.getMonth(), day.getDate() + 1);
    return { ...query, against: day.toISOString(), against_until: next.toISOString() };
  }
  return against ? { ...query, against: `${SECONDS[on ?? ""] + SECONDS[against]}s` } : query;
}

function shown() {
  const show = form.field("show").input.value;
  return survey.rows.filter((row) => (show === "news" ? news(row) : show !== "unlisted" || !row.listed));
}

/** @param {Finding} row */
function open(row) {
  opened = row;
  const busy =
    row.occupancy != null &&
    `${percent(row.occupancy)} % of the time` +
      (row.revisit_s ? `; surely ${percent(row.occupancy_low)} to ${percent(row.occupancy_high)} %` : "");
  const facts = [
    ["News", row.changed ? `changed: ${row.changed}` : news(row)],
    ["Frequency", `${megahertz(row.frequency_hz)} MHz, ${(row.bandwidth_hz / 1e3).toFixed(1)} kHz wide`],
    ["Bearing", `${angle(row.bearing_deg)} ${margin(row.sigma_deg)}`],
    ["Level", row.level_dbfs != null && `${level(row)} ${unit()}`],
    ["Heard", `${moment(row.first_ns / 1e9)} to ${moment(row.last_ns / 1e9)}`],
    ["Busy", busy || "Not known, since the time observed was not stored."],
    ["Observed", busy && duration(row.observed_s) + (row.revisit_s ? `, every ${duration(row.revisit_s)}` : "")],
    ["Missed", row.missed_1s && `${percent(row.missed_1s)} % of one-second transmissions`],
    ["Notes", remarks({ ...row, changed: "" })],
  ];
  write($("opened-title"), called(row));
  $("facts").replaceChildren(
    ...facts.filter(([, text]) => text).flatMap(([title, text]) => [make("dt", {}, title), make("dd", {}, text)]),
  );
  $("stay").hidden = !canHold();
  $("all-of-it").setAttribute("href", `history?${new URLSearchParams({ on: "all", search: `#${row.emitter}` })}`);
  actions.say("");
  $dialog("opened").showModal();
}

/** @param {Finding} row */
function tableRow(row) {
  const cells = COLUMNS.map(([, className, text]) => make("td", { className }, text(row)));
  const line = make("tr", { tabIndex: 0, className: row.gone ? "gone" : "", onclick: () => open(row) }, ...cells);
  line.onkeyup = (event) => event.key === "Enter" && open(row);
  line.style.setProperty("--colour", colour(row.bearing_deg));
  return line;
}

function drawTable() {
  const heads = COLUMNS.map(([title, className], column) => {
    const sort = button(title(), () => {
      Object.assign(order, { column, sign: column === order.column ? -order.sign : 1 });
      drawTable();
    });
    const ariaSort = column === order.column ? (order.sign > 0 ? "ascending" : "descending") : null;
    return make("th", { className, ariaSort }, sort);
  });
  const key = COLUMNS[order.column][3];
  const rows = shown().sort((a, b) => order.sign * (key(a) - key(b)) || a.frequency_hz - b.frequency_hz);
  $("findings-table")
    .querySelector("thead tr")
    .replaceChildren(...heads);
  $("findings-table")
    .querySelector("tbody")
    .replaceChildren(...rows.map(tableRow));
  $("nothing").hidden = rows.length > 0;
  const left = survey.count - survey.rows.length;
  const [since, until] = survey.baseline_s;
  write(
    $("count"),
    [
      rows.length,
      left && `and ${left} more in the CSV`,
      until > since && `against ${moment(since)} to ${moment(until)}`,
    ]
      .filter((part, index) => part || !index)
      .join(", "),
  );
}

function draw() {
  if (!survey) return;
  drawPanorama(survey, shown());
  drawHours(survey);
  const seen = survey.panorama;
  const chances = seen?.missed.map(([length, chance]) => `${percent(chance)} % of those of ${length} s`).join(", and ");
  const gaps = seen?.revisit_s
    ? `, with a look every ${duration(seen.revisit_s)}. Short transmissions can fall between two looks: ${chances}.`
    : ", without a break.";
  write($("observed"), seen ? `The usual frequency was observed for ${duration(seen.observed_s)}${gaps}` : "");
}

async function load() {
  const own = ++asked;
  const answer = await get("api/survey", filters());
  if (own !== asked) return;
  survey = answer;
  document.body.classList.remove("outdated");
  drawTable();
  draw();
}

/** A newer question does not wait for an older one. */
function reload() {
  form.field("date").element.hidden = form.field("against").input.value !== "date";
  document.body.classList.add("outdated");
  form.busy = false;
  form.run(load);
}

function readAddress() {
  const address = new URLSearchParams(location.search);
  for (const { input } of form.fields) input.value = address.get(input.name) ?? "";
  reload();
}

function go() {
  const query = new URLSearchParams(
    form.fields.filter(({ input }) => input.value).map(({ input }) => [input.name, input.value]),
  );
  if (String(query) !== location.search.slice(1)) history.pushState(null, "", `?${query}`);
  reload();
}

/** @param {string} name @param {string} words */
const save = (name, words) =>
  form.run(async () => {
    const query = new URLSearchParams(filters());
    form.say(words);
    await download(`api/${name}?${query}`, name);
    form.say("");
  });

form.add($("filter-fields"), optional("on", "When", choice(TIMES)));
form.add($("filter-fields"), optional("against", "Compared with", choice(BASELINES)));
form.add($("filter-fields"), optional("date", "That day", TEXT)).input.type = "date";
form.add($("filter-fields"), optional("frequency", "Frequencies, MHz", BAND, "430 to 440"));
form.add($("filter-fields"), optional("show", "Show", choice(SHOWN)));
$("filter").onsubmit = (event) => {
  event.preventDefault();
  go();
};
for (const key of ["on", "against", "date", "show"]) form.field(key).input.onchange = go;
$("report").onclick = () => save("survey.html", "Writing the report. That can take a minute.");
$("export").onclick = () => save("survey.csv", "");
$("stay").onclick = () =>
  actions.run(async () => {
    await hold(opened);
    location.href = "./";
  });
$("zoom").onclick = () => {
  const reach = 250e3 + opened.bandwidth_hz;
  form.field("frequency").input.value = BAND.show(
    [-reach, reach].map((side) => 1e4 * Math.round((opened.frequency_hz + side) / 1e4)),
  );
  $dialog("opened").close();
  go();
};
for (const id of ["panorama", "hours"])
  $(id).onclick = (event) => {
    const hertz = survey?.panorama && new Axis(survey.panorama.ranges_hz, $(id).clientWidth).hertz(event.offsetX);
    const nearest = hertz && least(shown(), (row) => Math.abs(row.frequency_hz - hertz));
    if (nearest) open(nearest);
  };
addEventListener("resize", draw);
addEventListener("popstate", readAddress);
// A long period takes the station seconds to read, and hardly changes.
setInterval(() => {
  const young = survey && survey.span_s[1] - survey.span_s[0] < 7200;
  const typing = document.activeElement instanceof HTMLInputElement;
  if (young && !typing && !document.hidden && !form.busy && !$("result").textContent) load().catch(() => {});
}, 1000 * REFRESH_S);
startShell("Survey");
connect(2);
readAddress();
