/* Products and solves with the column-major panels of a sparse factor. Most panels are so small
 * that a call of BLAS would cost more than the arithmetic. */
#ifndef PYFAST_PANELS_H
#define PYFAST_PANELS_H

#include "simd/variant.h"

typedef struct {
    /* y -= A x */
    void (*subtract)(ptrdiff_t height, ptrdiff_t width, const void *a, ptrdiff_t stride,
                     const void *x, void *y);
    /* x = L⁻¹x and x = L⁻ᵀx, where L is the identity but for the panel's strict lower part. */
    void (*forward)(ptrdiff_t height, ptrdiff_t width, const void *panel, void *x);
    void (*backward)(ptrdiff_t height, ptrdiff_t width, const void *panel, void *x);
    /* x = (LLᵀ)⁻¹x, for a dense lower triangle L with its diagonal. */
    void (*solve)(ptrdiff_t order, const void *lower, ptrdiff_t stride, void *x);
} PanelKernels;

PF_DECLARE_VARIANTS(PanelKernels, panel_kernels)

#endif
