/* The operators behind pyfast.kernels. For the first three, `out` may be `x`. */
#ifndef PYFAST_OPERATORS_H
#define PYFAST_OPERATORS_H

#include "simd/grid.h"

/* One value for all, or one each. */
typedef struct {
    const void *values;
    int varies;
} Parameter;

typedef struct {
    void (*shrink)(ptrdiff_t n, const void *x, Parameter threshold, void *out, int threads);
    /* x is (outer, members, inner), and a group runs along its middle axis. */
    void (*group_shrink)(
        ptrdiff_t outer, ptrdiff_t members, ptrdiff_t inner, const void *x, Parameter threshold,
        void *out, int threads
    );
    void (*project_box)(
        ptrdiff_t n, const void *x, Parameter lower, Parameter upper, void *out, int threads
    );
    void (*gradient)(const Grid *grid, const void *u, void *out, int threads);
    void (*divergence)(const Grid *grid, const void *p, void *out, int threads);
} OperatorKernels;

PF_DECLARE_VARIANTS(OperatorKernels, operator_kernels)

#endif
