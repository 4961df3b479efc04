// Listening to the selected emitter.

import { $ } from "./draw.js";
import { token } from "./link.js";

const HEADER_BYTES = 44, AHEAD_S = 0.15, LATE_S = 1;
let context = null, playing = null, emitter = null;

/** Plays the endless WAV file piece by piece, because an audio element would buffer for seconds. */
async function play(reply, signal) {
  const reader = reply.body.getReader(), volume = new GainNode(context);
  let rest = new Uint8Array(), rate = 0, at = 0;
  volume.connect(context.destination);
  signal.onabort = () => volume.disconnect();
  for (let piece; !(piece = await reader.read()).done; ) {
    rest = Uint8Array.from([...rest, ...piece.value]);
    if (!rate && rest.length < HEADER_BYTES) continue;
    if (!rate) [rate, rest] = [new DataView(rest.buffer).getUint32(24, true), rest.slice(HEADER_BYTES)];
    const sound = Float32Array.from(new Int16Array(rest.buffer, 0, rest.length >> 1), (value) => value / 32768);
    rest = rest.slice(2 * sound.length);
    if (!sound.length || at > context.currentTime + LATE_S) continue;
    if (at < context.currentTime) at = context.currentTime + AHEAD_S;
    const buffer = new AudioBuffer({ length: sound.length, sampleRate: rate }), source = new AudioBufferSourceNode(context);
    buffer.copyToChannel(sound, 0);
    source.buffer = buffer;
    source.connect(volume);
    source.start(at);
    at += buffer.duration;
    $("level").value = sound.reduce((peak, value) => Math.max(peak, value), 0);
  }
}

function stop(why = "") {
  playing?.abort();
  playing = null;
  $("listen").setAttribute("aria-pressed", false);
  $("tuning").hidden = true;
  $("listen-result").textContent = why;
}

async function start() {
  stop();
  const own = (playing = new AbortController()), mode = $("mode").value;
  const query = new URLSearchParams({ emitter, mode, shift_hz: Number($("shift").value), squelch: $("squelch").checked ? "on" : "off", token: token() });
  $("listen").setAttribute("aria-pressed", true);
  $("tuning").hidden = false;
  context ??= new AudioContext({ sampleRate: 48000 });
  context.resume();
  try {
    const reply = await fetch(`api/audio?${query}`, { signal: own.signal });
    if (!reply.ok) return stop(await reply.text());
    const used = reply.headers.get("Gonio-Mode");
    $("mode").options[0].text = mode ? "auto" : `auto: ${used}`;
    $("shift").hidden = !["usb", "lsb", "cw"].includes(used);
    await play(reply, own.signal);
  } catch {
    // It was stopped here, or the station has gone.
  }
  if (playing === own) stop("The sound has stopped.");
}

/** While listening, a tap on another emitter moves the sound there. */
export function listenTo(id, tapped) {
  const changed = id !== emitter;
  if (!playing || tapped) emitter = id;
  $("listen").hidden = emitter == null;
  if (playing && tapped && changed) start();
}

export function setUpSound() {
  $("listen").onclick = () => (playing ? stop() : start());
  $("mode").onchange = $("shift").onchange = $("squelch").onchange = start;
}
