"""Every threshold between a cell and a bearing, in the order in which they are used."""

from math import log, sqrt

# Detection.
FALSE_ALARM = 1e-8
"""Of one tile of noise. Counting its sources must then confirm it, at a tenth of this rate."""
SIGMAS = sqrt(-2 * log(FALSE_ALARM)) - 0.5
"""The standard deviations that a normal variable exceeds about as seldom."""
MIN_COHERENCE = 0.03
"""About -15 dB per channel. Crosstalk inside a receiver can reach this."""
FLOOR_ERROR = 0.1
"""The share by which the noise may differ from the floor that was learnt."""
STOP_BAND = 0.01
"""Of the typical floor. A filter's stop band is taken as no quieter, or any glitch would show."""
GAIN_JUMP = 1.6
"""The change in one channel's noise against another's that spoils an integration."""

# Cutting the band and the time.
VALLEY = 4.0
"""A dip in the spectrum parts two signals if both are this many times as strong."""
SIGNATURE_CHANGE = 0.12
"""The share of a spatial signature that echoes and the antenna may change within one signal."""
SKIRT = 0.03
"""A signal's edges, in frequency and in time, are where its power falls to this share."""
PAUSE_FRAMES = 4
"""The shortest pause that ends a burst."""
TAIL_FRAMES = 2
"""How far the filter bank draws a burst out."""

# Counting sources.
DYNAMIC_RANGE = 1e-3
"""A second eigenvalue below this share of the first may be the first source's own spread."""
SECOND_SOURCE = 1.5
"""Times the noise, which is never quite equal in the channels. Twice this until it is known."""

# Joining.
SAME_RESPONSE = 0.02
"""The share by which two measured responses to one transmitter may differ, beyond chance."""
CHANNEL_BINS = 6
"""Lines nearer than this, from one direction, are one signal."""
BOUND = 7.0
"""The logarithm of the odds, a thousand to one, at which pieces or tracks are merged."""

# Withholding.
IMAGE_REJECTION = 20.0
"""How much louder a signal is than its image. A radio with less rejection is broken."""
SPUR_MARGIN_DB = 6.0
"""A line this much louder than the spur that was learnt there is a transmitter."""

# Echoes.
SAME_WAVEFORM = 0.55
"""The squared coherence, in small tiles, above which two sources are paths of one signal."""
FAINTEST_DIRECT = 0.06
"""An earlier path is taken as the direct one only if it has this share of the strongest's power."""
FAINTEST_ECHO = 0.01
"""A fitted echo is published only if it has this share of the direct path's power."""
