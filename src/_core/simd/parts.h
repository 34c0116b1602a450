/* A pass over an image, as the threads share it.
 *
 * A kernel is a `Part`: it does items [begin, end) of a job, and knows nothing of threads. `share`,
 * in grid.pxd, cuts the items into parts by the size of the job alone and adds up their sums in
 * order, so that no result depends on the number of threads.
 */
#ifndef PYFAST_PARTS_H
#define PYFAST_PARTS_H

#include "simd/variant.h"

enum { N_SUMS = 7 };

/* Each kernel says which it fills. They start at zero. */
typedef struct {
    double of[N_SUMS];
    double highest, lowest;
} Sums;

typedef void (*Part)(const void *job, ptrdiff_t begin, ptrdiff_t end, Sums *sums);

/* Kernels work through spans of at most this many numbers, so that scratch fits on the stack and a
 * signal, which is one line, can be shared among threads. */
enum { SPAN = 512 };

static inline ptrdiff_t spans_in(ptrdiff_t n) { return (n + SPAN - 1) / SPAN; }

#ifdef PF_BITS

#define PF_PART(name) static void name(const void *job_, ptrdiff_t begin, ptrdiff_t end, Sums *sums)

PF_INLINE ptrdiff_t span_length(ptrdiff_t n, ptrdiff_t first) {
    return n - first < SPAN ? n - first : SPAN;
}

/* A span of an array that may be NULL, which stands for zeros. */
PF_INLINE const real *or_zeros(const void *array, ptrdiff_t at) {
    static const real ZEROS[SPAN];
    return array ? (const real *)array + at : ZEROS;
}

#endif
#endif
