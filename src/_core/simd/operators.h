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
    const void *x;
    void *out;
    /* x is (..., members, inner), and a group runs along its middle axis. */
    ptrdiff_t members, inner;
    Parameter first, second; /* The threshold, or the two bounds. */
    Grid grid;
} Operation;

typedef struct {
    Part shrink, project_box; /* Items are the spans of `inner`. */
    Part group_shrink;        /* Items are groups. */
    Part gradient, divergence; /* Items are the spans of the grid. */
} OperatorKernels;

PF_DECLARE_VARIANTS(OperatorKernels, operator_kernels)

#endif
