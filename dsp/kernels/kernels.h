// What the loops share. `plain.py` has each of them in numpy, and says what it does.
#ifndef GONIO_KERNELS_H
#define GONIO_KERNELS_H

#include <stddef.h>
#include <stdint.h>

// These are the same as in `layout.py`.
enum { WIDTH = 16, TAPS = 4, BATCH = 4, DEPTH = TAPS + BATCH - 1, POOL = 4 };
enum { MOST_AXES = 5 };

// An array, or else an integer. The binding has checked its type and its axes, but nothing checks
// an index: the callers size every array.
typedef struct {
  char *data;
  ptrdiff_t shape[MOST_AXES], strides[MOST_AXES], item_bytes, value;
} Argument;

// Returns the address of the row that the first one, two or three indices select.
static inline void *row1(const Argument *array, ptrdiff_t i) {
  return array->data + i * array->strides[0];
}
static inline void *row2(const Argument *array, ptrdiff_t i, ptrdiff_t j) {
  return (char *)row1(array, i) + j * array->strides[1];
}
static inline void *row3(const Argument *array, ptrdiff_t i, ptrdiff_t j, ptrdiff_t k) {
  return (char *)row2(array, i, j) + k * array->strides[2];
}

// Each loop, with a word for each argument. A word is `n` for an integer. Otherwise it has the
// type (f for float32, u for uint32, q for int64, b for bool, c for complex64, s for samples in any
// layout), the number of axes, and `w` if the loop writes to it.
#define KERNELS(X)                                                                                 \
  X(fold, "f2 f3w n s2 s2 s2 s2 s2 s2 s2")                                                         \
  X(butterflies, "f2w f3")                                                                         \
  X(weigh, "f3w f3")                                                                               \
  X(correlate, "f3 f4w u4w f2w")                                                                   \
  X(drain, "f4w f3w")                                                                              \
  X(copy, "s2 c2w n")                                                                              \
  X(combine, "f3 f3 f2w")                                                                          \
  X(gather, "u5 q1 n c3w")                                                                         \
  X(outer, "u5 n b2 q2 f1 f3w")                                                                    \
  X(span_sums, "f3 q2 f3w")                                                                        \
  X(pool, "f3 f1 f3w")                                                                             \
  X(coherence, "f3 f1w")                                                                           \
  X(pool_power, "f2 n f1 f2w")                                                                     \
  X(null_spectra, "c3 q1 f3 f2w")

#define DECLARE(name, words) void gonio_##name(const Argument *given);
KERNELS(DECLARE)

#endif
