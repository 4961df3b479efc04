// Holding a scan on one signal, and taking it up again.
import { post } from "./api.js";
import { button, make, write } from "./dom.js";
import { store, subscribe } from "./store.js";

/** Whether the station is scanning, and this page may stop it. */
export const canHold = () => store.about.controls && store.picture.status?.scan?.held === false;

/** @param {{frequency_hz: number, bandwidth_hz: number}} signal */
export const hold = ({ frequency_hz, bandwidth_hz }) => post("api/scan", { frequency_hz, bandwidth_hz });

/** A notice for every page, since a scan that is held surveys nothing else. */
export function heldNotice() {
  const words = make("span");
  let problem = "";
  const resume = button("Resume the scan", async () => {
    [resume.disabled, problem] = [true, ""];
    await post("api/scan").catch((error) => {
      [resume.disabled, problem] = [false, error.message];
    });
  });
  const notice = make("div", { id: "held", className: "notice", hidden: true }, words, resume);
  subscribe(() => {
    const { status } = store.picture;
    notice.hidden = !status?.scan?.held;
    resume.hidden = !store.about.controls;
    if (notice.hidden) [resume.disabled, problem] = [false, ""];
    else write(words, problem || `The scan has stopped at ${(status.center_hz / 1e6).toFixed(1)} MHz.`);
  });
  return notice;
}
