// Retuning, and switching the calibration.

import { $ } from "./draw.js";
import { request, token } from "./link.js";

function say(text, kind = "") {
  Object.assign($("result"), { textContent: text, className: kind });
}

async function change(path, body, done) {
  say("Working…");
  try {
    const reply = await request(path, body, $("token").value);
    if (!reply.ok) return say(await reply.text(), "bad");
    sessionStorage.token = $("token").value;
    say(done(await reply.json()), "good");
  } catch {
    say("The station does not answer.", "bad");
  }
}

async function open(about, status) {
  say("");
  $("token").value ||= token();
  $("tune").hidden = !about.tunable;
  $("centre").value = status?.center_hz ? +(status.center_hz / 1e6).toFixed(6) : "";
  $("controls").showModal();
  const choices = await request("api/calibrations").then((reply) => reply.json()).catch(() => []);
  $("switch").hidden = !choices.length;
  $("calibrations").replaceChildren(
    ...choices.map(({ id, description, error_deg: error }) => {
      const text = `${id}: ${description}${error == null ? "" : `, ${error.toFixed(2)}°`}`;
      return new Option(text, id, false, id === status?.calibration);
    }),
  );
}

/** `current` returns the station's description and its latest status. */
export function setUpControls(current) {
  $("open-controls").onclick = () => open(...current());
  $("close-controls").onclick = () => $("controls").close();
  $("tune").onsubmit = (event) => {
    event.preventDefault();
    const [centre, gain] = ["centre", "gain"].map((id) => $(id).value.trim().replace(",", "."));
    if (Number.isNaN(Number(gain))) return say("The gain is not a number.", "bad");
    // A bare number is in megahertz, unless it is so large that it can only be hertz.
    const megahertz = /^[\d.]+$/.test(centre) && Number(centre) < 1e6;
    const body = { center_hz: megahertz ? `${centre}M` : centre || null, gain_db: gain ? Number(gain) : null };
    change("api/tune", body, (reply) => `Running at ${reply.center_hz / 1e6} MHz.`);
  };
  $("switch").onsubmit = (event) => {
    event.preventDefault();
    change("api/calibration", { id: $("calibrations").value }, (reply) => `In use: ${reply.calibrations.join(", ")}.`);
  };
}
