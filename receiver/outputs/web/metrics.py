"""The station's status for Prometheus. Signals come and go, so none has a series of its own."""

from collections.abc import Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from receiver.outputs.web.view import SILENT_S, View

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_COUNTERS = {
    "blocks": "Blocks taken from the source",
    "lost_blocks": "Blocks lost in gaps or overloads",
    "bad_blocks": "Blocks refused",
    "clipped_blocks": "Blocks that reached full scale",
    "integrations": "Integrations made",
    "bad_integrations": "Integrations with bad samples",
    "lost_integrations": "Integrations that the estimator had no room for",
    "bearings": "Bearings published",
    "unlogged_bearings": "Bearings that the log could not write",
}


class _Snapshot(Collector):
    def __init__(self, view: View, station: str, now_s: float) -> None:
        self._view, self._station, self._now_s = view, station, now_s

    def collect(self) -> Iterator[Metric]:
        view, status = self._view, self._view.status
        state, _ = view.health(self._now_s)
        live = sum(self._now_s - track.heard_s < SILENT_S for track in view.tracks)
        yield self._gauge("up", "Whether samples are becoming bearings", {"": state == "running"})
        yield self._gauge("state", "The station's state", {state: 1}, "state")
        yield self._gauge("sources", "Sources heard in the last few seconds", {"": live})
        if status is None:
            return
        for name, text in _COUNTERS.items():
            counter = CounterMetricFamily(f"gonio_{name}", text, labels=["station"])
            counter.add_metric([self._station], getattr(status, name))
            yield counter
        text = "Detections that got no bearing"
        withheld = CounterMetricFamily("gonio_withheld", text, labels=["station", "reason"])
        for reason, count in status.withheld.items():
            withheld.add_metric([self._station, reason], count)
        yield withheld
        alignment = status.alignment
        for name, text, value in [
            ("status_age_seconds", "Time since the last status", self._now_s - view.status_s),
            ("center_hertz", "The middle of the band", status.center_hz),
            ("sample_rate_hertz", "The sample rate", status.sample_rate_hz),
            (
                "aligned",
                "Whether the channels are aligned",
                alignment.aligned if alignment else None,
            ),
            (
                "alignment_error_degrees",
                "Its last error",
                alignment.error_deg if alignment else None,
            ),
            ("drift", "Whether the beacons show a drift", bool(status.drift)),
        ]:
            yield self._gauge(name, text, {"": value})
        yield self._gauge("load_ratio", "Each stage's share of a core", {**status.load}, "stage")
        in_use = dict.fromkeys(status.calibrations, 1.0)
        yield self._gauge("calibration_info", "The calibrations in use", {**in_use}, "id")
        errors = {
            f"{one.name} {one.frequency_hz:.0f}".strip(): one.error_deg for one in status.beacons
        }
        yield self._gauge("beacon_error_degrees", "Each beacon's error", errors, "beacon")

    def _gauge(self, name: str, text: str, values: dict[str, float | None], *label: str) -> Metric:
        gauge = GaugeMetricFamily(f"gonio_{name}", text, labels=["station", *label])
        for key, value in values.items():
            if value is not None:
                gauge.add_metric([self._station, *[key] * len(label)], value)
        return gauge


def metrics(view: View, station: str, now_s: float) -> bytes:
    """Return the text format."""
    return generate_latest(_Snapshot(view, station, now_s))
