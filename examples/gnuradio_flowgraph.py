"""A GNU Radio flowgraph that feeds Gonio. Run it with the Python that has GNU Radio:

    python3 examples/gnuradio_flowgraph.py
    gonio init --preset gnuradio && gonio run station.toml

It makes up a carrier from azimuth 77 degrees. For a real radio, connect the outputs of its
source block to `to_vector` in place of these.
"""

import cmath
import math
import sys

from gnuradio import analog, blocks, gr, zeromq

CHANNELS, RADIUS_M, AZIMUTH_DEG = 5, 0.2, 77
CENTER_HZ, RATE_HZ, OFFSET_HZ = 433.92e6, 1e6, 100e3
ENDPOINT = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555"

flowgraph = gr.top_block()
to_vector = blocks.streams_to_vector(gr.sizeof_gr_complex, CHANNELS)
sink = zeromq.pub_sink(gr.sizeof_gr_complex, CHANNELS, ENDPOINT, 100, True)  # True passes tags.
flowgraph.connect(to_vector, sink)

carrier = analog.sig_source_c(RATE_HZ, analog.GR_COS_WAVE, OFFSET_HZ, 0.01)
throttle = blocks.throttle(gr.sizeof_gr_complex, RATE_HZ)
flowgraph.connect(carrier, throttle)
for channel in range(CHANNELS):
    ahead_m = RADIUS_M * math.cos(math.radians(AZIMUTH_DEG) - math.tau * channel / CHANNELS)
    turn = cmath.exp(1j * math.tau * ahead_m * (CENTER_HZ + OFFSET_HZ) / 299_792_458)
    add = blocks.add_cc()
    flowgraph.connect(throttle, blocks.multiply_const_cc(turn), (add, 0))
    flowgraph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 0.01, channel + 1), (add, 1))
    flowgraph.connect(add, (to_vector, channel))
flowgraph.run()
