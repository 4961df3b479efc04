// Listening to the selected emitter. The sound is always that of the signal which the page shows.

import { request } from "./api.js";
import { $, $input, write } from "./dom.js";

const HEADER_BYTES = 44;
const AHEAD_S = 0.15;
const LATE_S = 1;
/** @type {AudioContext} */
let context = null;
/** @type {GainNode} */
let volume = null;
/** @type {AbortController | null} */
let playing = null;
/** @type {number | null} */
let emitter = null;

/**
 * Plays the endless WAV file piece by piece, because an audio element would buffer for seconds.
 * @param {Response} reply @param {AbortSignal} signal
 */
async function play(reply, signal) {
  const reader = reply.body.getReader();
  const gate = new GainNode(context);
  let [rest, rate, at] = [new Uint8Array(), 0, 0];
  gate.connect(volume);
  signal.onabort = () => gate.disconnect();
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    rest = Uint8Array.from([...rest, ...piece.value]);
    if (!rate && rest.length < HEADER_BYTES) continue;
    if (!rate) [rate, rest] = [new DataView(rest.buffer).getUint32(24, true), rest.slice(HEADER_BYTES)];
    const sound = Float32Array.from(new Int16Array(rest.buffer, 0, rest.length >> 1), (value) => value / 32768);
    rest = rest.slice(2 * sound.length);
    if (!sound.length || at > context.currentTime + LATE_S) continue;
    if (at < context.currentTime) at = context.currentTime + AHEAD_S;
    const buffer = new AudioBuffer({ length: sound.length, sampleRate: rate });
    buffer.copyToChannel(sound, 0);
    const source = new AudioBufferSourceNode(context, { buffer });
    source.connect(gate);
    source.start(at);
    at += buffer.duration;
    $("level").setAttribute("value", String(sound.reduce((peak, value) => Math.max(peak, value), 0)));
  }
}

function stop(why = "") {
  playing?.abort();
  playing = null;
  write($("listen"), "Listen");
  write($("listen-result"), why);
  $("player").hidden = true;
}

function setVolume() {
  localStorage.volume = $input("volume").value;
  if (volume) volume.gain.value = $input("volume").valueAsNumber ** 2;
}

async function start() {
  stop();
  const own = new AbortController();
  const mode = $input("mode").value;
  const shift_hz = String($input("shift").valueAsNumber || 0);
  const query = new URLSearchParams({
    emitter: String(emitter),
    mode,
    shift_hz,
    squelch: $input("squelch").checked ? "on" : "off",
  });
  playing = own;
  write($("listen"), "Stop");
  $("player").hidden = false;
  // Otherwise an iPhone's silent switch mutes the sound.
  if (navigator.audioSession) navigator.audioSession.type = "playback";
  if (!context) {
    context = new AudioContext({ sampleRate: 48000 });
    volume = new GainNode(context);
    volume.connect(context.destination);
  }
  setVolume();
  context.resume();
  let why = "The sound has stopped.";
  try {
    const reply = await request(`api/audio?${query}`, { signal: own.signal });
    const used = reply.headers.get("Gonio-Mode");
    write($("mode").firstElementChild, mode ? "Auto" : `Auto: ${used.toUpperCase()}`);
    $("shift").parentElement.hidden = !["usb", "lsb", "cw"].includes(used);
    await play(reply, own.signal);
  } catch (error) {
    why = error.facts ? error.message : why;
  }
  if (playing === own) stop(why);
}

/**
 * Takes the selected emitter. A tap moves the sound there, and any other change ends it.
 * @param {number | null} id @param {boolean} tapped
 */
export function listenTo(id, tapped) {
  const changed = id !== emitter;
  emitter = id;
  $("listen").hidden = id == null;
  if (playing && changed && tapped) start();
  else if (playing && changed) stop("That signal has gone, so the sound has stopped.");
}

$input("volume").value = localStorage.volume ?? "1";
$("volume").oninput = setVolume;
$("listen").onclick = () => (playing ? stop() : start());
for (const id of ["mode", "shift", "squelch"]) $(id).onchange = start;
