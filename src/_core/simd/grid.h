/* A stack of signals, images or volumes, and forward differences along its lines.
 *
 * An image is C-ordered (channels, planes, rows, columns), with 1 for each axis that it lacks. A
 * field, such as a gradient, is one image for each of the last `ndim` axes. A line is one row.
 */
#ifndef PYFAST_GRID_H
#define PYFAST_GRID_H

#include "simd/variant.h"

typedef struct {
    ptrdiff_t channels, planes, rows, columns;
    int ndim;
    int periodic; /* If not, the difference across the edge is zero. */
} Grid;

static inline ptrdiff_t grid_pixels(const Grid *g) { return g->planes * g->rows * g->columns; }
static inline ptrdiff_t grid_size(const Grid *g) { return g->channels * grid_pixels(g); }

#ifdef PF_BITS

/* Lines are cut into spans of at most this many pixels, so that scratch fits on the stack and a
 * signal, which is one line, can be shared among threads. */
enum { SPAN = 512 };

/* Columns [first, first + count) of one line. Directions 0 to ndim - 2 cross lines. */
typedef struct {
    ptrdiff_t at; /* The offset of its first pixel. */
    ptrdiff_t first, count;
    ptrdiff_t ahead[2], behind[2]; /* Offsets to the neighbouring lines; 0 where there is none. */
} Span;

PF_INLINE void find_neighbours(
    const Grid *g, ptrdiff_t index, ptrdiff_t length, ptrdiff_t stride, Span *span, int direction
) {
    const ptrdiff_t wrap = g->periodic ? (length - 1) * stride : 0;
    span->ahead[direction] = index + 1 < length ? stride : -wrap;
    span->behind[direction] = index > 0 ? -stride : wrap;
}

PF_INLINE Span span_at(
    const Grid *g, ptrdiff_t channel, ptrdiff_t plane, ptrdiff_t row, ptrdiff_t first,
    ptrdiff_t count
) {
    const ptrdiff_t line = (channel * g->planes + plane) * g->rows + row;
    Span span = {line * g->columns + first, first, count, {0, 0}, {0, 0}};
    if (g->ndim == 3) {
        find_neighbours(g, plane, g->planes, g->rows * g->columns, &span, 0);
        find_neighbours(g, row, g->rows, g->columns, &span, 1);
    } else {
        find_neighbours(g, row, g->rows, g->columns, &span, 0);
    }
    return span;
}

PF_INLINE ptrdiff_t spans_per_line(const Grid *g) { return (g->columns + SPAN - 1) / SPAN; }

PF_INLINE ptrdiff_t spans_per_channel(const Grid *g) {
    return g->planes * g->rows * spans_per_line(g);
}

/* Span k of one channel, in memory order. */
PF_INLINE Span nth_span(const Grid *g, ptrdiff_t channel, ptrdiff_t k) {
    const ptrdiff_t line = k / spans_per_line(g), first = k % spans_per_line(g) * SPAN;
    const ptrdiff_t left = g->columns - first;
    return span_at(g, channel, line / g->rows, line % g->rows, first, left < SPAN ? left : SPAN);
}

/* The two operators on one span, defined for results of type T. `u` and `p` point at the span.
 *
 *   difference:  out = the forward difference of u in one direction
 *   add_outflow: out += scale * (the backward difference of p), which is minus the adjoint
 */
#define PF_DEFINE_DIFFERENCES(T, difference, add_outflow)                                        \
    PF_INLINE void difference(                                                                   \
        const Grid *g, const Span *span, int direction, const real *u, T *out                    \
    ) {                                                                                          \
        const int along = direction == g->ndim - 1;                                              \
        const int ends = along && span->first + span->count == g->columns;                       \
        const ptrdiff_t n = span->count - ends, ahead = along ? 1 : span->ahead[direction];      \
        if (!ahead) {                                                                            \
            for (ptrdiff_t i = 0; i < n; i++) out[i] = 0;                                        \
            return;                                                                              \
        }                                                                                        \
        PF_SIMD                                                                                  \
        for (ptrdiff_t i = 0; i < n; i++) out[i] = (T)u[i + ahead] - u[i];                       \
        if (ends) out[n] = g->periodic ? (T)u[-span->first] - u[n] : 0;                          \
    }                                                                                            \
                                                                                                 \
    PF_INLINE void add_outflow(                                                                  \
        const Grid *g, const Span *span, int direction, const real *p, T scale, T *out           \
    ) {                                                                                          \
        const ptrdiff_t n = span->count;                                                         \
        if (direction < g->ndim - 1) {                                                           \
            const ptrdiff_t ahead = span->ahead[direction], behind = span->behind[direction];    \
            PF_SIMD                                                                              \
            for (ptrdiff_t i = 0; i < n; i++) {                                                  \
                const T here = p[i], before = p[i + behind];                                     \
                out[i] += scale * ((ahead ? here : 0) - (behind ? before : 0));                  \
            }                                                                                    \
        } else if (g->columns > 1) {                                                             \
            const int begins = span->first == 0;                                                 \
            const int ends = !g->periodic && span->first + n == g->columns;                      \
            if (begins) out[0] += scale * ((T)p[0] - (g->periodic ? p[g->columns - 1] : 0));     \
            PF_SIMD                                                                              \
            for (ptrdiff_t i = begins; i < n - ends; i++) out[i] += scale * ((T)p[i] - p[i - 1]); \
            if (ends) out[n - 1] -= scale * p[n - 2];                                            \
        }                                                                                        \
    }

PF_DEFINE_DIFFERENCES(real, difference, add_outflow)

static inline void gradient_of(const Grid *g, const void *u_, void *out_, int threads) {
    const real *u = u_;
    real *out = out_;
    const ptrdiff_t spans = spans_per_channel(g), size = grid_size(g);
    PF_PARALLEL_FOR(threads)
    for (ptrdiff_t k = 0; k < g->channels * spans; k++) {
        const Span span = nth_span(g, k / spans, k % spans);
        for (int d = 0; d < g->ndim; d++)
            difference(g, &span, d, u + span.at, out + d * size + span.at);
    }
}

#endif
#endif
