// Choosing what to hunt: a signal that is heard, an earlier hunt, or a frequency that is typed.

import { get } from "./api.js";
import { $, $dialog, button, make, write } from "./dom.js";
import { isOld, turn } from "./draw.js";
import { required } from "./fields.js";
import { Form } from "./form.js";
import { currentSignals, store, subscribe } from "./store.js";
import { MHZ } from "./units.js";
import { megahertz } from "./words.js";

/** @param {{frequency_hz: number, bandwidth_hz: number}} signal @param {number} hertz */
export const onChannel = (signal, hertz) => Math.abs(signal.frequency_hz - hertz) < signal.bandwidth_hz / 2 + 1500;

/** @param {number} degrees */
export const side = (degrees) => `${Math.abs(Math.round(turn(degrees)))}° ${turn(degrees) < 0 ? "left" : "right"}`;

/** @param {number} hertz */
export function isInBand(hertz) {
  const { center_hz: centre, sample_rate_hz: rate } = store.picture.status ?? {};
  return !centre || Math.abs(hertz - centre) < rate / 2;
}

/** @param {(hertz: number) => void} choose */
export function setUpPicker(choose) {
  const form = new Form($("typed"), $("typed-result"));
  /** Buttons are kept and changed in place, so a tap never misses. @type {Map<number, HTMLElement>} */
  const buttons = new Map();
  /** @type {number[]} */
  let kept = [];
  /** @param {number} hertz */
  const pick = (hertz) => {
    $dialog("signals").close();
    choose(hertz);
  };
  /** @param {number} hertz */
  const add = (hertz) => {
    const choice = $("choices").appendChild(button("", () => pick(hertz)));
    choice.append(make("span", {}, `${megahertz(hertz)} MHz`), make("span", {}, "silent"));
    buttons.set(hertz, choice);
    return hertz;
  };
  const draw = () => {
    if (!$dialog("signals").open) return;
    for (const choice of buttons.values()) write(choice.lastElementChild, "silent");
    for (const signal of currentSignals().sort((a, b) => b.age_s - a.age_s)) {
      const hertz = [...buttons.keys()].find((known) => onChannel(signal, known)) ?? add(signal.frequency_hz);
      const direction = signal.withheld
        ? `${side(signal.smoothed_deg)} of the nose`
        : `${Math.round(signal.smoothed_deg)}°`;
      const [name, level] = buttons.get(hertz).children;
      write(name, `${megahertz(hertz)} MHz ${signal.name || signal.identity || signal.channel || ""}`);
      write(
        level,
        isOld(signal) ? `${Math.round(signal.age_s)} s ago` : `${Math.round(signal.snr_db)} dB · ${direction}`,
      );
    }
    for (const hertz of kept) {
      const known =
        [...buttons.keys()].find((one) => onChannel({ frequency_hz: hertz, bandwidth_hz: 3e3 }, one)) ?? add(hertz);
      const level = buttons.get(known).lastElementChild;
      if (level.textContent === "silent") write(level, "silent; its hunt is kept");
    }
    $("no-signal").hidden = buttons.size > 0;
  };
  form.add($("typed-fields"), required("hertz", "Or a frequency, MHz", MHZ, "433.92"));
  form.onSubmit(async () => {
    const { hertz } = form.read();
    if (hertz < 1e4 || hertz > 1e12) form.refuse("hertz", "That is no radio frequency. Write megahertz.");
    pick(hertz);
  });
  $("pick").onclick = async () => {
    buttons.clear();
    kept = [];
    $("choices").replaceChildren();
    $dialog("signals").showModal();
    draw();
    kept = await get("api/hunts").catch(() => kept);
  };
  subscribe(draw);
}
