// The hunt view, for a phone in a cradle.

import { $, isOld, least, megahertz, turn } from "./draw.js";
import { describeMap, drawCar, drawHeat, drawHunt, setUpMap } from "./huntmap.js";
import { download, post, request, stayConnected } from "./link.js";
import { followPosition, keepAwake } from "./phone.js";
import { distance, toward, where } from "./streets.js";
import { isWalking, setUpWalk } from "./walk.js";

const NOTHING = { fix: null, trail: [] };
let about = {}, picture = { state: "connecting", reason: "", signals: [], status: null }, hunt = NOTHING;
let frequency = Number(localStorage.huntedHz) || null, stopSharing = null, phoneTrouble = "", lastPlace = null;

const onChannel = (signal, hertz) => Math.abs(signal.frequency_hz - hertz) < signal.bandwidth_hz / 2 + 1500;
const side = (degrees) => `${Math.abs(Math.round(turn(degrees)))}° ${turn(degrees) < 0 ? "left" : "right"}`;
const direction = (signal) => (signal.withheld ? `${side(signal.smoothed_deg)} of the nose` : `${Math.round(signal.smoothed_deg)}°`);

function navigation(fix) {
  const place = where(fix).map((degrees) => degrees.toFixed(6)).join(",");
  if (/Android/.test(navigator.userAgent)) return `geo:${place}?q=${place}`;
  if (/iPhone|iPad|Macintosh/.test(navigator.userAgent)) return `https://maps.apple.com/?daddr=${place}`;
  return `https://www.openstreetmap.org/directions?to=${place}`;
}

function draw() {
  const { status } = picture, fix = hunt.fix?.latitude_deg == null ? null : hunt.fix;
  const signal = frequency && least(picture.signals.filter((one) => !isOld(one) && onChannel(one, frequency)), (one) => one.age_s);
  // A bearing's own pose is newer than the status, which comes once a second.
  const newest = least(picture.signals.filter((one) => one.age_s < 1 && !one.withheld && one.latitude_deg != null), (one) => one.age_s);
  const heading = newest ? newest.bearing_deg + newest.azimuth_deg : status?.heading_deg;
  const nose = heading == null || !about.moves ? null : heading - about.mounting_deg;
  lastPlace = newest ? where(newest) : status?.latitude_deg != null ? where(status) : lastPlace;
  const up = drawCar(lastPlace, nose, signal, fix);
  const [bearing, range] = fix && lastPlace ? toward(lastPlace, where(fix)) : [signal?.smoothed_deg, null];
  const arrow = signal?.withheld ? signal.smoothed_deg : bearing - (nose ?? up);
  $("arrow").style.visibility = Number.isFinite(arrow) ? "visible" : "hidden";
  $("arrow").style.transform = `rotate(${arrow || 0}deg)`;
  $("range").textContent = range != null ? distance(range) : signal ? (signal.withheld ? side(signal.smoothed_deg) : direction(signal)) : "–";
  $("detail").textContent = [
    fix ? `within ${distance(fix.semi_major_m)}` : frequency && (hunt.fix?.reason.replace("only one station hears it", "drive on to find its distance") ?? "no bearing yet"),
    fix?.second && `${Math.round(100 * fix.second.probability)} % that it is at the dashed ring`,
    signal?.withheld && "the arrow is from the nose",
  ].filter(Boolean).join(" · ");
  $("navigate").hidden = !fix;
  if (fix) $("navigate").href = navigation(fix);
  $("pick").textContent = !frequency ? "Pick a signal" : `${megahertz(frequency)} MHz · ${signal ? `${Math.round(signal.snr_db)} dB` : "silent"}`;
  const overload = signal?.flags.includes("clipped") && "The signal overloads the receiver. Lower the gain.";
  $("notice").textContent = phoneTrouble || (picture.state === "running" ? overload || "" : picture.reason || picture.state);
  $("notice").hidden = !$("notice").textContent;
  if ($("signals").open) drawChoices();
}

/** Buttons are kept and changed in place, so a tap never misses. */
function drawChoices() {
  const buttons = [...$("choices").children];
  for (const button of buttons) button.lastChild.textContent = "silent";
  for (const signal of picture.signals.toSorted((a, b) => b.age_s - a.age_s)) {
    let button = buttons.find((one) => onChannel(signal, one.value));
    if (!button) {
      buttons.push((button = Object.assign(document.createElement("button"), { value: signal.frequency_hz })));
      button.append(`${megahertz(signal.frequency_hz)} MHz`, document.createElement("span"));
      button.onclick = () => choose(Number(button.value));
      $("choices").append(button);
    }
    button.lastChild.textContent = isOld(signal) ? `${Math.round(signal.age_s)} s ago` : `${Math.round(signal.snr_db)} dB · ${direction(signal)}`;
  }
  $("no-signal").hidden = buttons.length > 0;
}

function choose(hertz) {
  localStorage.huntedHz = frequency = hertz;
  $("signals").close();
  drawHunt((hunt = NOTHING));
  draw();
}

async function follow() {
  for (let round = 0; ; round++) {
    const asked = frequency;
    try {
      const reply = asked && about.run && !document.hidden && (await request(`api/hunt?frequency_hz=${asked}`));
      if (reply?.ok && asked === frequency) {
        drawHunt((hunt = await reply.json()));
        if (round % 2) await drawHeat(frequency);
      }
    } catch {
      // The notice already says that the station does not answer.
    }
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}

function share(on) {
  localStorage.sharePosition = on ? "on" : "off";
  $("share").setAttribute("aria-pressed", on);
  stopSharing?.();
  [stopSharing, phoneTrouble] = [null, ""];
  const say = (text) => (phoneTrouble = text);
  // On a walk the phone leaves the car.
  if (on) stopSharing = followPosition((fix) => isWalking() || post("api/position", fix).then(() => say(""), (error) => say(error.message)), say);
}

function opened(description) {
  describeMap((about = description));
  $("share").hidden = !about.moves || !about.controls;
  $("reset").hidden = $("open-walk").hidden = !about.controls;
  share(!$("share").hidden && localStorage.sharePosition === "on");
}

function take(update) {
  picture = update.now;
  draw();
  return "";
}

function lost() {
  picture = { ...picture, signals: [], state: "disconnected", reason: "No word from the station. Trying again." };
  draw();
}

for (const button of document.querySelectorAll("[data-close]")) button.onclick = () => button.closest("dialog").close();
for (const form of ["geojson", "kml"]) $(`export-${form}`).onclick = () => frequency && download(`api/hunt.${form}?frequency_hz=${frequency}`, `hunt.${form}`);
$("pick").onclick = () => {
  $("choices").replaceChildren();
  $("signals").showModal();
  drawChoices();
};
$("open-menu").onclick = () => $("menu").showModal();
$("share").onclick = () => share(!stopSharing);
$("reset").onclick = async () => {
  if (!frequency || !confirm("Forget the trail and the best place?")) return;
  $("menu").close();
  await post("api/hunt/reset", { frequency_hz: frequency }).then(() => choose(frequency), (error) => alert(error.message));
};
setUpMap(draw);
setUpWalk(() => frequency);
keepAwake();
follow();
stayConnected(opened, take, lost, "page/view?brief=1");
