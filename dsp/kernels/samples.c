// The loops that touch every sample, in GCC's vector extensions. A vector is as wide as the
// registers of the processor that this build is for.
#include "kernels.h"

#if defined(__AVX512F__)
#include <immintrin.h>
#define LANES 16
#define EACH_PAIR(X) X(0), X(1), X(2), X(3), X(4), X(5), X(6), X(7)
#define STREAM(to, words) _mm512_stream_si512((__m512i *)(to), (__m512i)(words))
#elif defined(__AVX2__)
#include <immintrin.h>
#define LANES 8
#define EACH_PAIR(X) X(0), X(1), X(2), X(3)
#define STREAM(to, words) _mm256_stream_si256((__m256i *)(to), (__m256i)(words))
#else
#define LANES 4
#define EACH_PAIR(X) X(0), X(1)
#define STREAM(to, words) (*(Words *)(to) = (words))
#endif

#define VECTOR(type, bytes) type __attribute__((vector_size(bytes), aligned(1), may_alias))
typedef VECTOR(float, 4 * LANES) Floats;
typedef VECTOR(uint32_t, 4 * LANES) Words;
typedef VECTOR(int32_t, 4 * LANES) Integers;
typedef VECTOR(uint64_t, 4 * LANES) FloatPairs;
typedef VECTOR(int16_t, 2 * LANES) Shorts;
typedef VECTOR(uint32_t, 2 * LANES) ShortPairs;
typedef VECTOR(uint8_t, LANES) Bytes;
typedef VECTOR(uint16_t, LANES) BytePairs;
typedef uint64_t __attribute__((aligned(1), may_alias)) Any64;
typedef uint32_t __attribute__((aligned(1), may_alias)) Any32;
typedef uint16_t __attribute__((aligned(1), may_alias)) Any16;

#ifdef __clang__
#define SHUFFLE(a, b, lanes) __builtin_shufflevector(a, b, EACH_PAIR(lanes))
#else
#define SHUFFLE(a, b, lanes) __builtin_shuffle(a, b, (Integers){EACH_PAIR(lanes)})
#endif
#define EVEN(n) 4 * (n), 4 * (n) + 2
#define ODD(n) 4 * (n) + 1, 4 * (n) + 3
#define SWAPPED(n) 2 * (n) + 1, 2 * (n)
#define INLINE static inline __attribute__((always_inline))

INLINE Floats *at(void *row, ptrdiff_t floats) { return (Floats *)((float *)row + floats); }

// Multiplies complex numbers by those in two rows of `layout.factors`.
INLINE Floats times(Floats x, const Argument *factors, ptrdiff_t row, ptrdiff_t n) {
  return x * *at(row2(factors, row, 0), n) + SHUFFLE(x, x, SWAPPED) * *at(row2(factors, row, 1), n);
}

// Reads a vector of samples that lie `step` bytes apart, and brings them to a full scale of one.
INLINE Floats read_samples(const char *from, ptrdiff_t step, int item_bytes) {
#define READ64(n) *(const Any64 *)(from + (n) * step)
#define READ32(n) *(const Any32 *)(from + (n) * step)
#define READ16(n) *(const Any16 *)(from + (n) * step)
  if (item_bytes == 8)
    return step == 8 ? *(const Floats *)from : (Floats)(FloatPairs){EACH_PAIR(READ64)};
  Integers counts;
  if (item_bytes == 4) {
    Shorts parts = step == 4 ? *(const Shorts *)from : (Shorts)(ShortPairs){EACH_PAIR(READ32)};
    for (int k = 0; k < LANES; k++) counts[k] = parts[k];
    return __builtin_convertvector(counts, Floats) * (1.0F / 32768);
  }
  Bytes parts = step == 2 ? *(const Bytes *)from : (Bytes)(BytePairs){EACH_PAIR(READ16)};
#if LANES == 16
  counts = (Integers)_mm512_cvtepu8_epi32((__m128i)parts);
#elif LANES == 8
  counts = (Integers)_mm256_cvtepu8_epi32(_mm_cvtsi64_si128((long long)parts));
#else
  counts = (Integers)(((Words){0} + (uint32_t)parts) >> (Words){0, 8, 16, 24} & 0xFF);
#endif
  return (__builtin_convertvector(counts, Floats) - 127.5F) * (float)(1 / 127.5);
}

INLINE void fold_as(const Argument *given, int item_bytes) {
  const Argument taps = given[0], folded = given[1], *frames = given + 3;
  const ptrdiff_t ways = given[2].value, size = frames->shape[1] / ways;
  for (ptrdiff_t n = 0; n < size; n += LANES / 2)
    for (ptrdiff_t way = 0; way < ways; way++) {
      const ptrdiff_t place = 2 * (way * size + n);
      Floats weight[TAPS], x[DEPTH];
      for (int tap = 0; tap < TAPS; tap++) weight[tap] = *at(row1(&taps, tap), place);
      for (ptrdiff_t i = 0; i < frames->shape[0]; i++) {
#pragma GCC unroll 7
        for (int f = 0; f < DEPTH; f++)
          x[f] = read_samples(row2(frames + f, i, n * ways + way), ways * frames[f].strides[1],
                              item_bytes);
        for (int f = 0; f < BATCH; f++)
          *at(row2(&folded, i, f), place) =
              weight[0] * x[f] + weight[1] * x[f + 1] + weight[2] * x[f + 2] + weight[3] * x[f + 3];
      }
    }
}

void gonio_fold(const Argument *given) {
  if (given[3].item_bytes == 2) fold_as(given, 2);
  else if (given[3].item_bytes == 4) fold_as(given, 4);
  else fold_as(given, 8);
}

void gonio_butterflies(const Argument *given) {
  const Argument rows = given[0], table = given[1];
  const ptrdiff_t size = table.shape[2] - WIDTH;
  const Floats quarter_turn = *at(row2(&table, 0, 1), 0);
  for (ptrdiff_t frame = 0; frame < rows.shape[0]; frame++)
    for (ptrdiff_t n = 0; n < size; n += LANES) {
      float *row = (float *)row1(&rows, frame) + n;
      const Floats a = *at(row, 0), b = times(*at(row, size), &table, 1, n);
      const Floats c = times(*at(row, 2 * size), &table, 2, n);
      const Floats d = times(*at(row, 3 * size), &table, 3, n);
      const Floats turned = SHUFFLE(b - d, b - d, SWAPPED) * quarter_turn;
      *at(row, 0) = (a + c) + (b + d);
      *at(row, size) = (a - c) + turned;
      *at(row, 2 * size) = (a + c) - (b + d);
      *at(row, 3 * size) = (a - c) - turned;
    }
}

void gonio_weigh(const Argument *given) {
  const Argument spectra = given[0], weights = given[1];
  for (ptrdiff_t i = 0; i < spectra.shape[0]; i++)
    for (ptrdiff_t n = 0; n < spectra.shape[2] - WIDTH; n += LANES)
      for (int f = 0; f < BATCH; f++)
        *at(row2(&spectra, i, f), n) = times(*at(row2(&spectra, i, f), n), &weights, i, n);
}

// Rounds two vectors to eight bits of precision, and packs them in the space of one.
INLINE Words halve(Floats real, Floats imag) {
  return (((Words)real + 0x8000) & 0xFFFF0000) | (((Words)imag + 0x8000) >> 16);
}

typedef struct {
  Floats real[WIDTH / LANES][BATCH], imag[WIDTH / LANES][BATCH];
} __attribute__((aligned(64))) Cells;

INLINE void add_products(const Cells *a, const Cells *b, float *real, float *imag) {
  for (ptrdiff_t part = 0; part < WIDTH / LANES; part++) {
    Floats re = *at(real, LANES * part), im = *at(imag, LANES * part);
    for (int f = 0; f < BATCH; f++) {
      re = re + a->real[part][f] * b->real[part][f] + a->imag[part][f] * b->imag[part][f];
      im = im + a->imag[part][f] * b->real[part][f] - a->real[part][f] * b->imag[part][f];
    }
    *at(real, LANES * part) = re;
    *at(imag, LANES * part) = im;
  }
}

void gonio_correlate(const Argument *given) {
  const Argument spectra = given[0], tiles = given[1], words = given[2], power = given[3];
  const ptrdiff_t channels = tiles.shape[1];
  Cells cells[channels];
  for (ptrdiff_t tile = 0; tile < tiles.shape[0]; tile++) {
    for (ptrdiff_t part = 0; part < WIDTH / LANES; part++) {
      const ptrdiff_t bin = WIDTH * tile + LANES * part;
      Floats sums[BATCH] = {0};
      for (ptrdiff_t i = 0; i < channels; i++) {
        Floats total = *at(row3(&tiles, tile, i, i), LANES * part);
        for (int f = 0; f < BATCH; f++) {
          const Floats *pairs = at(row2(&spectra, i, f), 2 * bin);
          const Floats real = SHUFFLE(pairs[0], pairs[1], EVEN),
                       imag = SHUFFLE(pairs[0], pairs[1], ODD);
          const Floats square = real * real + imag * imag;
          cells[i].real[part][f] = real;
          cells[i].imag[part][f] = imag;
          sums[f] += square;
          total += square;
        }
        *at(row3(&tiles, tile, i, i), LANES * part) = total;
      }
      for (int f = 0; f < BATCH; f++) *at(row1(&power, f), bin) = sums[f];
    }
    for (ptrdiff_t i = 0; i < channels; i++) {
      // Few cells are ever read again, so they are written past the cache, in whole lines.
      for (int f = 0; f < BATCH && words.shape[0]; f++)
        for (ptrdiff_t part = 0; part < WIDTH / LANES; part++)
          STREAM(at(row3(&words, tile, i, f), LANES * part),
                 halve(cells[i].real[part][f], cells[i].imag[part][f]));
      for (ptrdiff_t j = i + 1; j < channels; j++)
        add_products(cells + i, cells + j, row3(&tiles, tile, i, j), row3(&tiles, tile, j, i));
    }
  }
#if LANES > 4
  _mm_sfence();
#endif
}

void gonio_drain(const Argument *given) {
  const Argument tiles = given[0], planes = given[1];
  for (ptrdiff_t i = 0; i < planes.shape[0]; i++)
    for (ptrdiff_t j = 0; j < planes.shape[0]; j++)
      for (ptrdiff_t tile = 0; tile < tiles.shape[0]; tile++)
        for (ptrdiff_t k = 0; k < WIDTH; k += LANES) {
          *at(row2(&planes, i, j), WIDTH * tile + k) += *at(row3(&tiles, tile, i, j), k);
          *at(row3(&tiles, tile, i, j), k) = (Floats){0};
        }
}

void gonio_copy(const Argument *given) {
  const Argument samples = given[0], target = given[1];
  const ptrdiff_t start = given[2].value, count = samples.shape[1];
  ptrdiff_t n = 0;
  for (; n + LANES / 2 <= count; n += LANES / 2)
    for (ptrdiff_t i = 0; i < samples.shape[0]; i++)
      *at(row2(&target, i, start + n), 0) =
          read_samples(row2(&samples, i, n), samples.strides[1], 8);
  for (; n < count; n++)
    for (ptrdiff_t i = 0; i < samples.shape[0]; i++)
      *(Any64 *)row2(&target, i, start + n) = *(Any64 *)row2(&samples, i, n);
}

void gonio_combine(const Argument *given) {
  const Argument spectra = given[0], weights = given[1], total = given[2];
  for (ptrdiff_t n = 0; n < total.shape[1]; n += LANES) {
    Floats sums[BATCH] = {0};
    for (ptrdiff_t i = 0; i < spectra.shape[0]; i++)
      for (int f = 0; f < BATCH; f++)
        sums[f] += times(*at(row2(&spectra, i, f), n), &weights, i, n);
    for (int f = 0; f < BATCH; f++) *at(row1(&total, f), n) = sums[f];
  }
}
