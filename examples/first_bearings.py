"""Simulates a band, finds every signal's bearing, and puts the results in a table and a plot."""

import gonio

scene = {
    "center_hz": 433.92e6,
    "array": {"shape": "ring", "elements": 5, "radius_m": 0.2},
    "emitter": [
        {"frequency_hz": 433.4e6, "azimuth_deg": 40, "kind": "fm"},
        {"frequency_hz": 434.5e6, "azimuth_deg": 250, "bandwidth_hz": 100e3, "snr_db": 5},
    ],
}
band = gonio.simulate(scene, seconds=0.5)
tuning = {"sample_rate_hz": band.sample_rate_hz, "center_hz": band.center_hz}

bearings = gonio.estimate(band.samples, positions_m=band.positions_m, **tuning)

table = gonio.to_dataframe(bearings)
print(table.groupby("emitter")[["frequency_hz", "azimuth_deg", "sigma_deg"]].mean().round(1))
gonio.plot_spectrum(band.samples, bearings=bearings, **tuning).figure.savefig("spectrum.png")
