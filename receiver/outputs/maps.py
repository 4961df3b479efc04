"""Stations, fixes and their tracks as GeoJSON (RFC 7946), KML and GPX."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol
from xml.etree.ElementTree import Element

import msgspec

from receiver.model.fix import Fix
from receiver.model.geodesy import Place
from receiver.outputs.markup import child, document, timestamp

_DECLARATION = b'<?xml version="1.0" encoding="UTF-8"?>\n'
Stations = Sequence[tuple[str, Place]]
Trail = Sequence[Sequence[float]]
"""For each place of a hunt: latitude, longitude, bearing, sigma and SNR."""


class Tracked(Protocol):
    """An emitter's latest fix, and its times and places while it moved."""

    fix: Fix
    path: list[tuple[int, float, float]]


def geojson(targets: Sequence[Tracked], stations: Stations, trail: Trail = ()) -> bytes:
    """Return a point and a polygon for each fix, and one for each station and bearing."""

    def feature(kind: str, shape: str, coordinates: object, **properties: Any) -> dict[str, Any]:
        geometry = {"type": shape, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **properties}}

    features = []
    for target in targets:
        if (fix := target.fix).place:
            known: dict[str, Any] = {"name": fix.name, "time": timestamp(fix.time_ns)}
            features += [
                feature("fix", "Point", fix.place[::-1], **known, **msgspec.structs.asdict(fix)),
                feature("ellipse", "Polygon", [fix.outline()], **known, emitter=fix.emitter),
            ]
        if len(path := target.path) > 1:
            known = {"name": fix.name, "emitter": fix.emitter}
            times, line = [timestamp(one[0]) for one in path], [(x, y) for _, y, x in path]
            features.append(feature("track", "LineString", line, **known, times=times))
    features += [feature("station", "Point", spot[::-1], name=name) for name, spot in stations]
    features += [
        feature("bearing", "Point", (x, y), bearing_deg=bearing, sigma_deg=sigma, snr_db=snr)
        for y, x, bearing, sigma, snr in trail
    ]
    return msgspec.json.encode({"type": "FeatureCollection", "features": features}) + b"\n"


def kml(targets: Sequence[Tracked], stations: Stations, trail: Trail = ()) -> bytes:
    """Return the same. Viewers read a description as HTML, so names go in plain data fields."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    folder = child(root, "Document")
    child(folder, "name", "Gonio fixes")
    style = child(folder, "Style", id="fix")
    child(child(style, "LineStyle"), "color", "ff2080ff")
    child(child(style, "PolyStyle"), "color", "402080ff")
    for target in targets:
        if not (fix := target.fix).place:
            continue
        mark = child(folder, "Placemark")
        child(mark, "name", fix.name)
        child(child(mark, "TimeStamp"), "when", timestamp(fix.time_ns))
        child(mark, "styleUrl", "#fix")
        data = child(mark, "ExtendedData")
        for key in (
            "emitter",
            "semi_major_m",
            "semi_minor_m",
            "stations",
            "rejected",
            "flags",
            *("speed_m_s", "course_deg") * fix.moving,
        ):
            value = getattr(fix, key)
            text = ", ".join(value) if isinstance(value, list) else str(value)
            # Some viewers put these into their balloon as HTML too.
            child(
                child(data, "Data", name=key),
                "value",
                text.replace("<", "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}"),
            )
        shapes = child(mark, "MultiGeometry")
        child(child(shapes, "Point"), "coordinates", f"{fix.longitude_deg},{fix.latitude_deg}")
        ring = child(child(child(shapes, "Polygon"), "outerBoundaryIs"), "LinearRing")
        child(ring, "coordinates", " ".join(f"{x},{y}" for x, y in fix.outline()))
        if len(target.path) > 1:
            line = " ".join(f"{x},{y}" for _, y, x in target.path)
            child(child(shapes, "LineString"), "coordinates", line)
    for name, (latitude, longitude) in stations:
        mark = child(folder, "Placemark")
        child(mark, "name", name)
        child(child(mark, "Point"), "coordinates", f"{longitude},{latitude}")
    if len(trail) > 1:
        mark = child(folder, "Placemark")
        child(mark, "name", "Trail")
        child(child(mark, "LineString"), "coordinates", " ".join(f"{x},{y}" for y, x, *_ in trail))
    return _DECLARATION + document(root) + b"\n"


def gpx(targets: Sequence[Tracked], stations: Stations, trail: Trail = ()) -> bytes:
    """Return a waypoint for each fix and station, and a track for each emitter that has moved."""
    root = Element("gpx", xmlns="http://www.topografix.com/GPX/1/1", version="1.1", creator="Gonio")
    for fix in (one.fix for one in targets if one.fix.place):
        point = child(root, "wpt", lat=f"{fix.latitude_deg:.7f}", lon=f"{fix.longitude_deg:.7f}")
        child(point, "time", timestamp(fix.time_ns))
        child(point, "name", fix.name)
    for name, (y, x) in stations:
        child(child(root, "wpt", lat=f"{y:.7f}", lon=f"{x:.7f}"), "name", name)
    for target in (one for one in targets if len(one.path) > 1):
        child(track := child(root, "trk"), "name", f"{target.fix.name}, {target.fix.emitter}")
        segment = child(track, "trkseg")
        for time_ns, y, x in target.path:
            point = child(segment, "trkpt", lat=f"{y:.7f}", lon=f"{x:.7f}")
            child(point, "time", timestamp(time_ns))
    if len(trail) > 1:
        child(track := child(root, "trk"), "name", "Trail")
        segment = child(track, "trkseg")
        for y, x, *_ in trail:
            child(segment, "trkpt", lat=f"{y:.7f}", lon=f"{x:.7f}")
    return _DECLARATION + document(root) + b"\n"


WRITERS: dict[str, Callable[[Sequence[Tracked], Stations, Trail], bytes]] = {
    "geojson": geojson,
    "kml": kml,
    "gpx": gpx,
}
