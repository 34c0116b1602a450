/* Copies some rows of [X Y] into a panel of doubles, centred on their own mean and weighted. */
#ifndef PYFAST_PANEL_H
#define PYFAST_PANEL_H

#include "simd/variant.h"

/* X is contiguous along one axis, with `stride` along the other. Y is C-ordered. */
typedef struct {
    const void *X;
    const double *Y;
    ptrdiff_t stride, features, targets;
} Source;

typedef struct {
    const ptrdiff_t *rows;
    ptrdiff_t count;
    const double *shares; /* Of the panel's weight. */
    const double *roots;  /* Of the rows' weights. */
    const double *pivot;
    double *mean;         /* Less the pivot. */
    double *entries;      /* In the order of X. */
    ptrdiff_t pitch;      /* From one row, or column, of the entries to the next. */
} Panel;

typedef struct {
    void (*by_row)(const Source *source, const Panel *panel);
    void (*by_column)(const Source *source, const Panel *panel);
} PanelKernels;

PF_DECLARE_VARIANTS(PanelKernels, panel_kernels)

#endif
