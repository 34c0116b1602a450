/* The norm inside total variation. */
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

/* How many directions share a norm. */
PF_INLINE int directions_in_group(const Grid *g, Norm norm) { return norm.isotropic ? g->ndim : 1; }

/* The factor that brings a vector with this squared length into the unit ball. */
PF_INLINE real into_ball(real squared) { return squared <= 1 ? 1 : inverse_root(squared); }

#endif
#endif
