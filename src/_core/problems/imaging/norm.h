/* The norm inside total variation, and its value on a span. */
#ifndef PYFAST_IMAGING_NORM_H
#define PYFAST_IMAGING_NORM_H

#include "simd/grid.h"

/* The differences at a pixel share one Euclidean norm across `members` consecutive channels and,
 * if `isotropic`, across directions. A complex image is two such channels. */
typedef struct {
    ptrdiff_t members;
    int isotropic;
} Norm;

#ifdef PF_BITS

#include "simd/root.h"

PF_DEFINE_DIFFERENCES(double, wide_difference, add_wide_outflow)

/* How many directions share a norm. */
PF_INLINE int directions_in_group(const Grid *g, Norm norm) { return norm.isotropic ? g->ndim : 1; }

/* The factor that brings a vector with this squared length into the unit ball. */
PF_INLINE real into_ball(real squared) { return squared <= 1 ? 1 : inverse_root(squared); }

/* The total variation of `norm.members` channels of u, from the span's channel on. */
PF_INLINE double span_variation(const Grid *g, Norm norm, const Span *span, const real *u) {
    const int width = directions_in_group(g, norm);
    const ptrdiff_t n = span->count;
    double slope[SPAN], squares[SPAN], total = 0;
    for (int first = 0; first < g->ndim; first += width) {
        memset(squares, 0, n * sizeof(double));
        for (int d = first; d < first + width; d++)
            for (ptrdiff_t m = 0; m < norm.members; m++) {
                wide_difference(g, span, d, u + span->at + m * grid_pixels(g), slope);
                PF_SIMD
                for (ptrdiff_t i = 0; i < n; i++) squares[i] += slope[i] * slope[i];
            }
        PF_SIMD_SUM(total)
        for (ptrdiff_t i = 0; i < n; i++)
            total += squares[i] * inverse_root_64(squares[i] + 1e-300);
    }
    return total;
}

#endif
#endif
