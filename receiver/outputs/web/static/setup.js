// The set-up page.

import { $, DIM, LINE, TEXT, begin, isOld, label, least, make, megahertz, stroke } from "./draw.js";
import { adoptToken, askForToken, post, request } from "./link.js";
import { followPosition } from "./phone.js";

let plan = null;

const typed = (id) => Number($(id).value.replace(",", ".") || NaN);
const preset = () => document.querySelector("[name=radio]:checked").value;
const centimetres = (metres) => `${+(100 * metres).toFixed(1)} cm`;
const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

async function findRadios() {
  const reply = await request("setup/radios");
  if (reply.status === 401) return askForToken().then(findRadios);
  if (!reply.ok) return location.assign("./"); // The station is set up, and has taken this port over.
  $("radios").replaceChildren(...(await reply.json()).map((radio, index) => {
    const input = make("input", { type: "radio", name: "radio", value: radio.preset, checked: !index, onchange: planArray });
    const row = make("label", { className: "tick" });
    row.append(input, radio.name, make("small", { className: "good", textContent: radio.evidence }));
    return row;
  }));
  await planArray();
}

async function planArray() {
  const reply = await request(`setup/plan?${new URLSearchParams({ preset: preset(), frequency_hz: typed("frequency") * 1e6 })}`);
  if (!reply.ok) return Object.assign($("advice"), { textContent: await reply.text(), className: "whole bad" });
  plan = await reply.json();
  $("size-name").textContent = `${plan.ring ? "Radius" : "Spacing"} as built, cm`;
  $("size").value = +(100 * plan.size_m).toFixed(1);
  drawArray();
}

function drawArray() {
  const [pen, width, height] = begin($("drawing")), radius = height / 2 - 48, middle = [width / 2, height / 2 + 18], size = typed("size") / 100;
  const at = (n) => {
    const angle = (2 * Math.PI * n) / plan.elements * (plan.clockwise ? 1 : -1);
    return plan.ring ? [middle[0] + radius * Math.sin(angle), middle[1] - radius * Math.cos(angle)] : [middle[0], middle[1] + radius * (n ? -1 : 1)];
  };
  pen.font = "14px system-ui, sans-serif";
  if (plan.ring) stroke(pen, Array.from({ length: 61 }, (_, n) => at((n * plan.elements) / 60)), LINE, 2);
  stroke(pen, [plan.ring ? middle : at(0), [middle[0], 24]], DIM, 1, [4, 4]);
  label(pen, $("mobile").checked ? "▲ the car's nose" : "▲ the heading", middle[0], 12, TEXT);
  label(pen, centimetres(size), middle[0] + 8, middle[1] - radius / 2, "#ffb454", "left");
  for (let n = 0; n < plan.elements; n++) {
    pen.beginPath();
    pen.arc(...at(n), 15, 0, 2 * Math.PI);
    pen.fillStyle = "#7fb7ff";
    pen.fill();
    label(pen, n, ...at(n), "#000");
  }
  const [low, high] = plan.sizes_m, apart = plan.ring ? 2 * size * Math.sin(Math.PI / plan.elements) : size;
  $("advice").className = `whole ${size > high || size < low ? "warn" : ""}`;
  $("advice").textContent = [
    `Seen from above. Make each whip ${centimetres(plan.whip_m)} long, and stand them on metal, ${centimetres(apart)} from their neighbours.`,
    "Cable each to the radio's input of the same number, with cables of one length.",
    size > high ? `Over ${centimetres(high)}, two directions can look alike.` : size < low ? `Under ${centimetres(low)}, bearings get coarse.` : `A ${plan.ring ? "radius" : "spacing"} of ${centimetres(low)} to ${centimetres(high)} works.`,
  ].join(" ");
}

function describePlace() {
  const car = $("mobile").checked;
  $("heading-name").textContent = car ? "Degrees from the nose to the arrow" : "Compass bearing of the arrow, from true north";
  $("place-label").hidden = $("here").hidden = car;
  if (plan) drawArray();
}

function report(text, kind) {
  $("findings").append(make("p", { textContent: text, className: kind }));
}

async function save() {
  const text = $("mobile").checked ? "" : $("place").value.trim(), place = text ? text.split(/\s*[,;]\s+|\s+|;|,(?=-?\d+\.)/).map((part) => Number(part.replace(",", "."))) : [null, null];
  const numbers = { frequency_hz: typed("frequency") * 1e6, size_m: typed("size") / 100, heading_deg: typed("heading") };
  if (place.length !== 2 || place.some(Number.isNaN)) throw new Error("Write the place as two numbers, such as 48.137, 11.575.");
  if (Object.values(numbers).some(Number.isNaN)) throw new Error("The frequency, the size and the heading must be numbers.");
  return post("setup/config", { preset: preset(), name: $("name").value, mobile: $("mobile").checked, latitude_deg: place[0], longitude_deg: place[1], ...numbers });
}

async function check() {
  $("findings").replaceChildren();
  $("check").disabled = $("start").disabled = true;
  try {
    if ($("bearing").value && Number.isNaN(typed("bearing"))) throw new Error("The bearing is not a number.");
    report(`Saved ${(await save()).file}. Checking; a radio can take a minute.`, "");
    const reply = await request("setup/check", { frequency_hz: (typed("handheld") || typed("frequency")) * 1e6, bearing_deg: typed("bearing") });
    const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = "", piece; !(piece = await reader.read()).done; ) {
      const lines = (rest + piece.value).split("\n");
      rest = lines.pop();
      for (const line of lines) report(line.replace(/^(\S+) +(\S+) {2,}/, "$1 · $2: "), line.startsWith("ok") ? "good" : /^(warn|Compiling)/.test(line) ? "warn" : "bad");
    }
    $("start").disabled = false;
  } catch (error) {
    report(error.message, "bad");
  }
  $("check").disabled = false;
}

async function start() {
  try {
    await save();
    await post("setup/finish", {});
  } catch (error) {
    return report(error.message, "bad");
  }
  for (const control of $("answers").elements) control.disabled = true;
  for ($("first").textContent = "Starting…"; ; await pause(0.7)) {
    const [signals, health] = await Promise.all(["api/bearings", "healthz"].map((path) => request(path).then((reply) => reply.json()).catch(() => null)));
    if (!signals || !health) continue;
    const signal = least(signals.filter((one) => !isOld(one)), (one) => -one.snr_db);
    $("dashboard").hidden = false;
    if (health.state === "no_heading") Object.assign($("dashboard"), { href: "hunt", textContent: "Open the hunt view" });
    $("first").textContent = signal
      ? `${megahertz(signal.frequency_hz)} MHz comes from ${Math.round(signal.smoothed_deg)}°, give or take ${(2 * signal.sigma_deg).toFixed(1)}°.`
      : health.state === "running" ? "Listening. Key the handheld." : health.reason;
  }
}

$("look").onclick = findRadios;
$("frequency").onchange = planArray;
$("size").oninput = drawArray;
$("mobile").onchange = describePlace;
$("here").onclick = () => {
  const stop = followPosition((fix) => stop(($("place").value = `${fix.latitude_deg.toFixed(6)}, ${fix.longitude_deg.toFixed(6)}`)), (text) => report(text, "warn"));
};
$("answers").onsubmit = (event) => check(event.preventDefault());
$("start").onclick = start;
addEventListener("resize", () => plan && drawArray());
adoptToken();
describePlace();
findRadios();
