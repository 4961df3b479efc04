# The types with which Cython compiles `keying.py`.
cimport cython
from libc.stdint cimport int64_t, uint8_t

cdef double FLOOR_ERROR, OVERLAP, SIGMAS, SKIRT, VALLEY, _SWITCH
cdef Py_ssize_t CHANNEL_BINS, PAUSE_FRAMES, TAIL_FRAMES, _REACH_BINS, _MOST_BURSTS

@cython.locals(count=double, total=float, k=Py_ssize_t, at=Py_ssize_t)
cdef void _series(const float[:, ::1] power, Py_ssize_t first, Py_ssize_t low, Py_ssize_t high, const float[::1] weights, double[::1] snr)

cdef bint _always_on(double[::1] snr, double sigma)

@cython.locals(best=double, level=double, total=double, width=Py_ssize_t)
cdef double _level(double[::1] snr, double sigma)

@cython.locals(on=uint8_t[::1], quartile=double, between=double, fade=double, lead=double, leads=double[::1], state=bint, frame=Py_ssize_t)
cpdef keying(double[::1] snr, double bins, double channels)

@cython.locals(found=int64_t[:, ::1], count=Py_ssize_t, start=Py_ssize_t, before=Py_ssize_t, now=Py_ssize_t, pause=Py_ssize_t, frame=Py_ssize_t)
cpdef bursts(uint8_t[::1] on, bint fading)

@cython.locals(spectrum=double[::1], snr=double[::1], start=Py_ssize_t, end=Py_ssize_t, frame=Py_ssize_t, k=Py_ssize_t,
               total=double, moment=double, level=double)
cdef void _fit(const float[:, ::1] power, Py_ssize_t first, Py_ssize_t last, Py_ssize_t low, Py_ssize_t high, const float[::1] weights, double channels, double[::1] row)

@cython.locals(total=double, count=Py_ssize_t, first=Py_ssize_t, last=Py_ssize_t)
cdef (Py_ssize_t, double, Py_ssize_t, Py_ssize_t) _marked(double[::1] snr, uint8_t[::1] marks)

@cython.locals(table=double[:, ::1], frames=uint8_t[:, ::1], steady=uint8_t[::1], room=double[::1], snr=double[::1],
               on=uint8_t[::1], rest=uint8_t[::1], found=int64_t[:, ::1], count=Py_ssize_t, bins=Py_ssize_t, k=Py_ssize_t,
               low=Py_ssize_t, high=Py_ssize_t, start=Py_ssize_t, reach=Py_ssize_t, below=Py_ssize_t, above=Py_ssize_t,
               a=Py_ssize_t, b=Py_ssize_t, frame=Py_ssize_t, used=bint, length=Py_ssize_t, mean=double)
cpdef tiles(const float[:, ::1] power, int64_t[:, ::1] spans, int64_t[::1] since, Py_ssize_t origin, Py_ssize_t first, Py_ssize_t end, const float[::1] weights, double channels)
