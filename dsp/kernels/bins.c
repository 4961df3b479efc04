// Short loops over the cells, bins and directions of one integration. The compiler vectorises them.
#include "kernels.h"

enum { CHUNK = 64 };

static ptrdiff_t least(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

static float as_float(uint32_t bits) {
  union {
    uint32_t bits;
    float value;
  } word = {bits};
  return word.value;
}

// Returns the tiles of one channel in one frame of the ring.
static const char *tiles_of(const Argument *words, ptrdiff_t frame, ptrdiff_t channel) {
  return (char *)row3(words, frame / BATCH % words->shape[0], 0, channel) +
         frame % BATCH * words->strides[3];
}

void gonio_gather(const Argument *given) {
  const Argument words = given[0], cells = given[3];
  const int64_t *frames = row1(given + 1, 0);
  const ptrdiff_t low = given[2].value, high = low + cells.shape[2];
  for (ptrdiff_t n = 0; n < cells.shape[0]; n++) {
    // The cells were written past the cache, so those of a later frame are asked for early.
    const ptrdiff_t later = frames[least(n + BATCH, cells.shape[0] - 1)];
    for (ptrdiff_t i = 0; i < cells.shape[1]; i++) {
      const char *tiles = tiles_of(&words, frames[n], i), *next = tiles_of(&words, later, i);
      float *pairs = row2(&cells, n, i);
      for (ptrdiff_t k = low; k < high;) {
        const ptrdiff_t tile = k / WIDTH * words.strides[1],
                        count = least(WIDTH - k % WIDTH, high - k);
        const uint32_t *row = (const uint32_t *)(tiles + tile) + k % WIDTH;
        __builtin_prefetch(next + tile);
        for (ptrdiff_t m = 0; m < count; m++) {
          pairs[2 * m] = as_float(row[m] & 0xFFFF0000);
          pairs[2 * m + 1] = as_float(row[m] << 16U);
        }
        pairs += 2 * count;
        k += count;
      }
    }
  }
}

// Adds the outer products of one tile of bins, in the frames that are on, to column `n` of the
// sums.
static void add_tile(const Argument *given, ptrdiff_t n, ptrdiff_t tile, const float *weights) {
  const Argument *words = given, *on = given + 2, *sums = given + 5;
  const uint32_t *rows[CHUNK];
  for (ptrdiff_t frame = 0; frame < on->shape[1];) {
    ptrdiff_t count = 0;
    for (; frame < on->shape[1] && count < CHUNK; frame++)
      if (*(char *)row2(on, n, frame))
        rows[count++] = (const uint32_t *)(tiles_of(words, given[1].value + frame, 0) +
                                           tile * words->strides[1]);
    for (ptrdiff_t f = 0; f < count; f++)
      for (ptrdiff_t i = 0; i < sums->shape[0]; i++)
        __builtin_prefetch(rows[f] + i * BATCH * WIDTH);
    for (ptrdiff_t i = 0; i < sums->shape[0] && count; i++)
      for (ptrdiff_t j = i; j < sums->shape[0]; j++) {
        float re[WIDTH] = {0}, im[WIDTH] = {0}, real = 0, imag = 0;
        for (ptrdiff_t f = 0; f < count; f++) {
          const uint32_t *a = rows[f] + i * BATCH * WIDTH, *b = rows[f] + j * BATCH * WIDTH;
#pragma omp simd
          for (int k = 0; k < WIDTH; k++) {
            const float ar = as_float(a[k] & 0xFFFF0000), ai = as_float(a[k] << 16U);
            const float br = as_float(b[k] & 0xFFFF0000), bi = as_float(b[k] << 16U);
            re[k] += ar * br + ai * bi;
            im[k] += ai * br - ar * bi;
          }
        }
#pragma omp simd reduction(+ : real, imag)
        for (int k = 0; k < WIDTH; k++) {
          real += weights[k] * re[k];
          imag += weights[k] * im[k];
        }
        *(float *)row3(sums, i, j, n) += real;
        if (j > i) *(float *)row3(sums, j, i, n) += imag;
      }
  }
}

void gonio_outer(const Argument *given) {
  const float *usable = row1(given + 4, 0);
  for (ptrdiff_t n = 0; n < given[3].shape[0]; n++) {
    const int64_t *span = row1(given + 3, n);
    for (ptrdiff_t first = span[0] - span[0] % WIDTH; first < span[1]; first += WIDTH) {
      float weights[WIDTH];
      for (ptrdiff_t k = first; k < first + WIDTH; k++)
        weights[k - first] = span[0] <= k && k < span[1] ? usable[k] : 0;
      add_tile(given, n, first / WIDTH, weights);
    }
  }
}

void gonio_span_sums(const Argument *given) {
  const Argument planes = given[0], spans = given[1], sums = given[2];
  for (ptrdiff_t i = 0; i < planes.shape[0]; i++)
    for (ptrdiff_t j = 0; j < planes.shape[0]; j++)
      for (ptrdiff_t n = 0; n < spans.shape[0]; n++) {
        const int64_t *span = row1(&spans, n);
        const float *row = row2(&planes, i, j);
        float total = 0;
        for (ptrdiff_t k = span[0]; k < span[1]; k++) total += row[k];
        *(float *)row3(&sums, i, j, n) = total;
      }
}

void gonio_pool(const Argument *given) {
  const Argument planes = given[0], pooled = given[2];
  const float *weights = row1(given + 1, 0);
  for (ptrdiff_t i = 0; i < planes.shape[0]; i++)
    for (ptrdiff_t j = 0; j < planes.shape[0]; j++) {
      const float *row = row2(&planes, i, j);
      float *out = row2(&pooled, i, j);
      for (ptrdiff_t group = 0; group < pooled.shape[2]; group++) {
        float total = 0;
        for (int k = 0; k < POOL; k++) total += row[POOL * group + k] * weights[POOL * group + k];
        out[group] = total;
      }
    }
}

void gonio_coherence(const Argument *given) {
  const Argument planes = given[0];
  float *out = row1(given + 1, 0);
  for (ptrdiff_t i = 0; i < planes.shape[0]; i++)
    for (ptrdiff_t j = i + 1; j < planes.shape[0]; j++) {
      const float *real = row2(&planes, i, j), *imag = row2(&planes, j, i);
      const float *first = row2(&planes, i, i), *second = row2(&planes, j, j);
      for (ptrdiff_t k = 0; k < planes.shape[2]; k++)
        out[k] += (real[k] * real[k] + imag[k] * imag[k]) / (first[k] * second[k] + 1e-30F);
    }
}

void gonio_pool_power(const Argument *given) {
  const Argument power = given[0], pooled = given[3];
  const float *weights = row1(given + 2, 0);
  for (ptrdiff_t batch = 0; batch < pooled.shape[0]; batch++) {
    const ptrdiff_t first = (given[1].value + BATCH * batch) % power.shape[0];
    const float *a = row1(&power, first), *b = row1(&power, first + 1);
    const float *c = row1(&power, first + 2), *d = row1(&power, first + 3);
    float *out = row1(&pooled, batch);
    for (ptrdiff_t group = 0; group < pooled.shape[1]; group++) {
      float total = 0;
      for (int step = 0; step < POOL; step++) {
        const ptrdiff_t k = POOL * group + step;
        total += (a[k] + b[k] + c[k] + d[k]) * weights[k];
      }
      out[group] = total;
    }
  }
}

void gonio_null_spectra(const Argument *given) {
  const Argument basis = given[0], grid = given[2], shares = given[3];
  const int64_t *sources = row1(given + 1, 0);
  for (ptrdiff_t n = 0; n < basis.shape[0]; n++)
    for (ptrdiff_t first = 0; first < grid.shape[2]; first += CHUNK) {
      const ptrdiff_t count = least(CHUNK, grid.shape[2] - first);
      float noise[CHUNK] = {0}, total[CHUNK] = {0}, *out = row2(&shares, n, first);
      for (ptrdiff_t i = 0; i < basis.shape[1]; i++) {
        float real[CHUNK] = {0}, imag[CHUNK] = {0};
        const float outside = i >= sources[n] ? 1 : 0;
        for (ptrdiff_t j = 0; j < basis.shape[2]; j++) {
          const float *pair = row3(&basis, n, i, j);
          const float *x = row3(&grid, 0, j, first), *y = row3(&grid, 1, j, first);
          for (ptrdiff_t k = 0; k < count; k++) {
            real[k] += pair[0] * x[k] - pair[1] * y[k];
            imag[k] += pair[0] * y[k] + pair[1] * x[k];
          }
        }
        for (ptrdiff_t k = 0; k < CHUNK; k++) {
          const float square = real[k] * real[k] + imag[k] * imag[k];
          noise[k] += outside * square;
          total[k] += square;
        }
      }
      for (ptrdiff_t k = 0; k < count; k++) out[k] = noise[k] / total[k];
    }
}
