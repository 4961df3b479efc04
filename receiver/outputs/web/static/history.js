// The history view.

import { $, DIM, LINE, TEXT, angle, begin, colour, fill, label, make, megahertz, roundStep, stroke, ticks } from "./draw.js";
import { adoptToken, askForToken, post, request, token } from "./link.js";

const LEFT = 70, ROW = 22, TIME_STEPS_S = [60, 300, 900, 3600, 10800, 21600, 86400, 604800];
let past = null;

const when = (seconds) => new Date(1000 * seconds).toLocaleString([], { dateStyle: "short", timeStyle: "medium" });

function drawMarks() {
  const [pen, width, height] = begin($("marks")), { marks, since_s: since, until_s: until } = past, bottom = height - 22;
  const [lowest, highest] = [Math.min, Math.max].map((pick) => marks.reduce((end, mark) => pick(end, mark[2]), marks[0]?.[2] ?? 0));
  const margin = Math.max((highest - lowest) * 0.05, 10e3), [low, high] = [lowest - margin, highest + margin];
  const x = (time) => LEFT + ((width - LEFT - 10) * (Math.min(Math.max(time, since), until) - since)) / (until - since);
  const y = (hertz) => bottom * (1 - (hertz - low) / (high - low));
  const step = TIME_STEPS_S.find((one) => ((until - since) / one) * 70 < width) ?? 604800, zone = 60 * new Date().getTimezoneOffset();
  for (const time of ticks(since - zone, until - zone, step).map((local) => local + zone)) {
    const format = step < 86400 ? { hour: "2-digit", minute: "2-digit" } : { month: "short", day: "numeric" };
    stroke(pen, [[x(time), 0], [x(time), bottom]], LINE);
    label(pen, new Date(1000 * time).toLocaleString([], format), x(time), bottom + 11);
  }
  for (const hertz of marks.length ? ticks(low, high, roundStep((high - low) / 7)) : []) {
    stroke(pen, [[LEFT, y(hertz)], [width - 10, y(hertz)]], LINE);
    label(pen, (hertz / 1e6).toFixed(3), LEFT - 6, y(hertz), DIM, "right");
  }
  pen.fillStyle = "#ff6b6b30";
  for (const outage of past.outages) pen.fillRect(x(outage.start_ns / 1e9), 0, Math.max(x(outage.end_ns / 1e9) - x(outage.start_ns / 1e9), 1), bottom);
  for (const [start, end, hertz, bearing] of marks) {
    pen.fillStyle = colour(bearing);
    pen.fillRect(x(start), y(hertz) - 2, Math.max(x(end) - x(start), 2), 4);
  }
}

function drawRose() {
  const [pen, width, height] = begin($("rose")), radius = Math.min(width, height) / 2 - 22, most = Math.max(...past.rose_s) || 1;
  const at = (bearing, reach) => [width / 2 + reach * Math.sin((bearing * Math.PI) / 180), height / 2 - reach * Math.cos((bearing * Math.PI) / 180)];
  past.rose_s.forEach((seconds, sector) => {
    const reach = radius * Math.sqrt(seconds / most), [first, last] = [10 * sector, 10 * sector + 10];
    fill(pen, [at(0, 0), at(first, reach), at(last, reach)], colour(first + 5));
    stroke(pen, [at(first, radius), at(last, radius)], colour(first + 5), 2);
  });
  [..."NESW"].forEach((letter, index) => label(pen, letter, ...at(90 * index, radius + 11), TEXT));
}

function drawOccupancy() {
  const [pen, width, height] = begin($("occupancy")), most = past.occupancy[0]?.[1] || 1;
  past.occupancy.slice(0, Math.floor(height / ROW)).forEach(([hertz, share], row) => {
    const length = Math.max(((width - LEFT - 70) * share) / most, 1), middle = (row + 0.5) * ROW;
    label(pen, megahertz(hertz), LEFT - 6, middle, TEXT, "right");
    label(pen, `${+(100 * share).toPrecision(2)} %`, LEFT + length + 6, middle, DIM, "left");
    pen.fillStyle = "#7fb7ff";
    pen.fillRect(LEFT, middle - 6, length, 12);
  });
}

function row(cells, bearing) {
  const line = make("tr");
  for (const cell of cells) line.insertCell().append(cell);
  line.style.setProperty("--colour", bearing == null ? DIM : colour(bearing));
  return line;
}

async function rename({ emitter, name: old }) {
  const name = prompt(`A name for emitter ${emitter}`, old);
  if (name !== null) await post("api/history/name", { emitter, name: name.trim() }).then(load, (error) => say(error.message));
}

function fillTables() {
  $("transmissions").tBodies[0].replaceChildren(...past.transmissions.toReversed().map((one) => {
    const name = make("button", { textContent: `${one.emitter} ${one.name}`.trim(), onclick: () => rename(one) });
    const seconds = `${one.duration_s.toFixed(1)}${one.ended ? "" : "+"}`;
    const line = row([name, when(one.time_ns / 1e9 - one.duration_s / 2), seconds, megahertz(one.frequency_hz), `${angle(one.bearing_deg)}°`, one.snr_db.toFixed(1)], one.bearing_deg);
    line.lastChild.className = "wide";
    return line;
  }));
  $("alerts").tBodies[0].replaceChildren(...past.alerts.toReversed().map((one) => {
    const line = row([`${when(one.time_ns / 1e9)} · ${one.alert}: ${one.text}`], one.bearing_deg);
    if (one.clip) line.firstChild.append(make("audio", { controls: true, preload: "none", src: `api/clips/${one.clip}.wav?token=${encodeURIComponent(token())}` }));
    return line;
  }));
}

const say = (text) => Object.assign($("banner"), { textContent: text, hidden: !text });
const draw = () => past && [drawMarks, drawRose, drawOccupancy].forEach((one) => one());

async function load() {
  const typed = [...new FormData($("filter"))].filter(([, value]) => value);
  const reply = await request(`api/history?${new URLSearchParams(typed)}`, null, token(), 60e3).catch(() => null);
  if (reply?.status === 401) return askForToken().then(load);
  if (!reply?.ok) return say(reply ? await reply.text() : "The station does not answer.");
  past = await reply.json();
  say("");
  $("count").textContent = `${past.count} transmissions${past.summed ? ", summed" : ""}; coloured by bearing, and outages are red`;
  fillTables();
  draw();
}

$("filter").onchange = load;
$("filter").onsubmit = (event) => load(event.preventDefault());
$("occupancy").onclick = (event) => {
  const hertz = past?.occupancy[Math.floor(event.offsetY / ROW)]?.[0];
  if (hertz) load(($("filter").elements.frequency.value = `${megahertz(hertz)}M`));
};
addEventListener("resize", draw);
adoptToken();
load();
