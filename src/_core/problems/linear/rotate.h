#ifndef PYFAST_ROTATE_H
#define PYFAST_ROTATE_H

#include "simd/variant.h"

typedef struct {
    /* Rotate each of `count` vectors, `stride` apart, into `column` so as to zero its first entry. */
    void (*absorb)(ptrdiff_t n, void *column, void *vectors, ptrdiff_t count, ptrdiff_t stride);
} RotateKernels;

PF_DECLARE_VARIANTS(RotateKernels, rotate_kernels)

#endif
