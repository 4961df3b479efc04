"""Sound for the page, and for any player."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from aiohttp import web

from dsp.audio.demodulate import CHANNELS, guess_mode
from dsp.errors import InputError
from receiver.files.sound import pcm, wav_header
from receiver.link.links import Links
from receiver.outputs.listening import live_sound
from receiver.outputs.web.replies import number, refusal
from receiver.outputs.web.view import View
from receiver.pipeline.audio import AudioStage, Wanted

_MOST_LISTENERS, _STALLED_S = 4, 10.0
_BELOW_SPEECH_HZ = 1000.0  # A sideband's centre of power lies about this far from its carrier.


class AudioRoute:
    """Each listener has a thread, and its own copy of the samples."""

    def __init__(self, links: Links, view: View) -> None:
        self._links, self._view, self._listeners = links, view, 0

    async def stream(self, request: web.Request) -> web.StreamResponse:
        """Send an endless WAV file."""
        if self._listeners >= _MOST_LISTENERS:
            raise refusal("Too many listeners.", "too_many_listeners", web.HTTPServiceUnavailable)
        stage, mode = self._stage(request)
        response = web.StreamResponse(headers={"Content-Type": "audio/wav", "Gonio-Mode": mode})
        sounds, thread = live_sound(self._links, stage), ThreadPoolExecutor(1)
        self._listeners += 1
        try:
            with suppress(ConnectionError, TimeoutError):
                await response.prepare(request)
                await response.write(wav_header(stage.rate_hz))
                while request.transport and not request.transport.is_closing():
                    if len(sound := await asyncio.wrap_future(thread.submit(next, sounds))):
                        await asyncio.wait_for(response.write(pcm(sound)), _STALLED_S)
        finally:
            self._listeners -= 1
            thread.submit(sounds.close)
            thread.shutdown(wait=False)
        return response

    def _stage(self, request: web.Request) -> tuple[AudioStage, str]:
        query, latest = request.query, None
        if "emitter" in query:
            tracks = (one for one in self._view.tracks if str(one.number) == query["emitter"])
            if not (track := next(tracks, None)):
                raise refusal("emitter: it has not been heard lately", "not_heard")
            latest, hertz = track.latest, track.frequency_hz
        else:
            hertz = number(request, "frequency_hz")
        if not 1e3 <= hertz <= 1e12:
            raise refusal("frequency_hz: write hertz, or such as 433.92M")
        if not latest:
            self._require_in_band(hertz)
        traits = (latest.bandwidth_hz, latest.modulation) if latest else (3e3, "unknown")
        asked = query.get("mode") or guess_mode(hertz, *traits)
        if not (mode := next((one for one in CHANNELS if one == asked), None)):
            raise refusal(f"mode: give one of {', '.join(CHANNELS)}")
        if latest:
            hertz += {"usb": -_BELOW_SPEECH_HZ, "lsb": _BELOW_SPEECH_HZ}.get(mode, 0)
            hertz += number(request, "shift_hz") if "shift_hz" in query else 0
        azimuth_deg = number(request, "azimuth_deg") if "azimuth_deg" in query else None
        wanted = Wanted(
            hertz,
            mode,
            latest.azimuth_deg if latest else azimuth_deg,
            query.get("squelch") != "off",
        )
        try:
            stage = AudioStage(self._links.config, self._links.config.load_calibrations(), wanted)
        except InputError as error:
            raise refusal(error) from None
        stage.follow(filter(None, [latest]))
        return stage, mode

    def _require_in_band(self, hertz: float) -> None:
        status = self._view.status
        if not (status and status.center_hz and status.sample_rate_hz):
            return
        half_hz = status.sample_rate_hz / 2
        scanned = any(a <= hertz <= b for a, b in (status.scan.ranges_hz if status.scan else ()))
        if abs(hertz - status.center_hz) >= half_hz and not scanned:
            low, high = ((status.center_hz + side * half_hz) / 1e6 for side in (-1, 1))
            raise refusal(f"frequency_hz: the station hears {low:.7g} to {high:.7g} MHz")
