// The frame of every page: the station's name and state, and the way to the other pages.

import { $, make, write } from "./dom.js";
import { heldNotice } from "./scan.js";
import { isStale, store, subscribe } from "./store.js";
import { stateWords } from "./words.js";

/** @type {[string, string, (about: About) => boolean][]} */
const PAGES = [
  ["./", "Live", () => true],
  ["survey", "Survey", (about) => about.history],
  ["history", "History", (about) => about.history],
  ["hunt", "Hunt", () => true],
  ["calibration", "Calibration", () => true],
  ["settings", "Settings", (about) => about.controls],
];

/** Links to the pages that this station has. @param {string} current */
export function navigation(current) {
  const links = PAGES.map(([href, name]) => make("a", { href, ariaCurrent: name === current ? "page" : null }, name));
  subscribe((_, restarted) => {
    if (!restarted) return;
    document.title = `${current} · ${store.about.station}`;
    links.forEach((link, index) => {
      link.hidden = !PAGES[index][2](store.about);
    });
  });
  return make("nav", {}, ...links);
}

/** @param {string} name */
export const heading = (name) =>
  make("h1", {}, make("img", { src: "static/icon.svg", alt: "" }), make("span", { id: "station" }, name));

function drawState() {
  const [word, text, detail] = stateWords(store.picture, store.about);
  document.body.classList.toggle("stale", isStale());
  write($("station"), store.about.station);
  write($("state"), word, store.picture.state === "running" ? "good" : isStale() ? "bad" : "warn");
  write($("banner").firstElementChild, text);
  write($("banner-detail"), detail);
  $("banner").hidden = !text;
  $("banner-detail").parentElement.hidden = !detail;
}

/** @param {string} current */
export function startShell(current) {
  const state = make("span", { id: "state", className: "pill warn", role: "status" }, "connecting");
  const details = make("details", {}, make("summary", {}, "Details"), make("span", { id: "banner-detail" }));
  document.body.prepend(
    make("header", {}, heading("Gonio"), state, navigation(current)),
    make("div", { id: "banner", className: "notice", role: "alert", hidden: true }, make("span"), details),
    heldNotice(),
  );
  subscribe(drawState);
}

// Every dialog closes by its own button.
for (const close of document.querySelectorAll("[data-close]")) {
  close.addEventListener("click", () => close.closest("dialog").close());
}
