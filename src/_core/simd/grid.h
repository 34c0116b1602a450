/* A stack of signals, images or volumes, and forward differences along its lines.
 *
 * An image is C-ordered (channels, *shape). A field, such as a gradient, has one image an axis.
 * A line runs along the last axis.
 */
#ifndef PYFAST_GRID_H
#define PYFAST_GRID_H

#include "simd/parts.h"

enum { MOST_AXES = 4 };

typedef struct {
    ptrdiff_t channels, lines, columns; /* `lines` are those of one channel. */
    int ndim;
    int periodic; /* If not, the difference across the edge is zero. */
    ptrdiff_t shape[MOST_AXES];
    double scale[MOST_AXES]; /* Of the differences along each axis. */
} Grid;

static inline ptrdiff_t grid_pixels(const Grid *g) { return g->lines * g->columns; }
static inline ptrdiff_t grid_size(const Grid *g) { return g->channels * grid_pixels(g); }
static inline ptrdiff_t spans_per_channel(const Grid *g) { return g->lines * spans_in(g->columns); }

#ifdef PF_BITS

/* Columns [first, first + count) of one line. Directions 0 to ndim - 2 cross lines. */
typedef struct {
    ptrdiff_t at; /* The offset of its first pixel. */
    ptrdiff_t first, count;
    /* Offsets to the neighbouring lines; 0 where there is none. */
    ptrdiff_t ahead[MOST_AXES - 1], behind[MOST_AXES - 1];
} Span;

/* Write a line's place on each axis but the last, and return its channel. */
PF_INLINE ptrdiff_t locate(int ndim, const ptrdiff_t *shape, ptrdiff_t line, ptrdiff_t *index) {
    for (int d = ndim - 2; d >= 0; d--) {
        index[d] = line % shape[d];
        line /= shape[d];
    }
    return line;
}

PF_INLINE Span span_at(
    const Grid *g, ptrdiff_t channel, const ptrdiff_t *index, ptrdiff_t first, ptrdiff_t count
) {
    Span span = {channel * grid_pixels(g) + first, first, count, {0}, {0}};
    ptrdiff_t stride = g->columns;
    for (int d = g->ndim - 2; d >= 0; stride *= g->shape[d--]) {
        const ptrdiff_t wrap = g->periodic ? (g->shape[d] - 1) * stride : 0;
        span.at += index[d] * stride;
        span.ahead[d] = index[d] + 1 < g->shape[d] ? stride : -wrap;
        span.behind[d] = index[d] > 0 ? -stride : wrap;
    }
    return span;
}

/* Span k, in memory order, of the channels 0, `apart`, 2 `apart` and so on. */
PF_INLINE Span nth_span(const Grid *g, ptrdiff_t apart, ptrdiff_t k) {
    const ptrdiff_t spans = spans_in(g->columns), first = k % spans * SPAN;
    ptrdiff_t index[MOST_AXES] = {0};
    const ptrdiff_t channel = locate(g->ndim, g->shape, k / spans, index);
    return span_at(g, channel * apart, index, first, span_length(g->columns, first));
}

/* The two operators on one span, defined for results of type T. `u` and `p` point at the span.
 *
 *   difference:  out = the scaled forward difference of u in one direction
 *   add_outflow: out += factor * (the scaled backward difference of p), which is minus the adjoint
 */
#define PF_DEFINE_DIFFERENCES(T, difference, add_outflow)                                        \
    PF_INLINE void difference(                                                                   \
        const Grid *g, const Span *span, int direction, const real *u, T *out                    \
    ) {                                                                                          \
        const int along = direction == g->ndim - 1;                                              \
        const int ends = along && span->first + span->count == g->columns;                       \
        const ptrdiff_t n = span->count - ends, ahead = along ? 1 : span->ahead[direction];      \
        const T scale = g->scale[direction];                                                     \
        if (!ahead) {                                                                            \
            for (ptrdiff_t i = 0; i < n; i++) out[i] = 0;                                        \
            return;                                                                              \
        }                                                                                        \
        PF_SIMD                                                                                  \
        for (ptrdiff_t i = 0; i < n; i++) out[i] = scale * ((T)u[i + ahead] - u[i]);             \
        if (ends) out[n] = g->periodic ? scale * ((T)u[-span->first] - u[n]) : 0;                \
    }                                                                                            \
                                                                                                 \
    PF_INLINE void add_outflow(                                                                  \
        const Grid *g, const Span *span, int direction, const real *p, double factor, T *out     \
    ) {                                                                                          \
        const ptrdiff_t n = span->count;                                                         \
        const T scale = factor * g->scale[direction];                                            \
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

#endif
#endif
