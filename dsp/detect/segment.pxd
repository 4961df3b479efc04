# The types with which Cython compiles `segment.py`.
cimport cython
from libc.stdint cimport int64_t, uint8_t

cdef double DYNAMIC_RANGE, SECOND_SOURCE, SIGMAS, SIGNATURE_CHANGE, SKIRT, VALLEY, _TINY
cdef Py_ssize_t CHANNEL_BINS, _WINDOW_BINS, _TENTATIVE, _FINAL

@cython.locals(total=double)
cdef double _dot(float[:, ::1] rows, Py_ssize_t a, Py_ssize_t b)

cdef double _distance(float[:, ::1] rows, Py_ssize_t a, Py_ssize_t b, double noise_a, double noise_b)

@cython.locals(change=double[::1], sides=float[:, ::1], peak=double, valley=double, first=Py_ssize_t,
               lowest=Py_ssize_t, before=Py_ssize_t, after=Py_ssize_t, k=Py_ssize_t, step=Py_ssize_t)
cdef void _cut(float[:, ::1] rows, int64_t[::1] bins, float[::1] power, double snapshots, int64_t[::1] cuts)

@cython.locals(near=int64_t[::1], shared=bint, now=bint, other=Py_ssize_t, crowded=bint)
cdef void _cut_at_second_sources(float[:, ::1] rows, float[::1] power, double snapshots, int64_t[::1] cuts, uint8_t[::1] several)

@cython.locals(weak=Py_ssize_t, loud=Py_ssize_t, faint=bint, widest=Py_ssize_t, score=double)
cdef double _unlikeness(float[:, ::1] sums, double[:, ::1] totals, int64_t[:, ::1] spans, Py_ssize_t a, Py_ssize_t b, bint final, double snapshots)

@cython.locals(following=int64_t[::1], score=double[::1], best=Py_ssize_t, before_best=Py_ssize_t,
               before=Py_ssize_t, a=Py_ssize_t, b=Py_ssize_t)
cdef void _mend(float[:, ::1] sums, double[:, ::1] totals, int64_t[:, ::1] spans, uint8_t[::1] final, double snapshots)

@cython.locals(first=Py_ssize_t, last=Py_ssize_t, start=Py_ssize_t, k=Py_ssize_t, mean=double, best=double, running=double)
cpdef (Py_ssize_t, Py_ssize_t) extent(double[::1] excess, double sigma)

@cython.locals(along=double[::1], end=Py_ssize_t, row=Py_ssize_t, total=double, least=double, first=Py_ssize_t, last=Py_ssize_t)
cdef void _trim(float[:, ::1] rows, int64_t[::1] bins, float[::1] power, float[:, ::1] sums, int64_t[::1] starts, int64_t[:, ::1] spans, double spread, double[::1] excess)

@cython.locals(piece=Py_ssize_t, own=double)
cdef void _add_up(float[:, ::1] rows, int64_t[::1] bins, float[::1] power, int64_t[::1] cuts, uint8_t[::1] several, float[:, ::1] sums, double[:, ::1] totals, int64_t[:, ::1] spans)

cdef void _signatures(const float[:, :, ::1] planes, int64_t[::1] bins, float[:, ::1] rows)
