#include "problems/linear/rotate.h"

static void absorb(ptrdiff_t n, void *column_, void *vectors, ptrdiff_t count, ptrdiff_t stride) {
    real *column = column_, *x = vectors;
    for (ptrdiff_t k = 0; k < count; k++, x += stride) {
        const real length = real_sqrt(column[0] * column[0] + x[0] * x[0]);
        const real cosine = column[0] / length, sine = x[0] / length;
        column[0] = length;
        PF_SIMD
        for (ptrdiff_t i = 1; i < n; i++) {
            const real kept = column[i];
            column[i] = cosine * kept + sine * x[i];
            x[i] = cosine * x[i] - sine * kept;
        }
    }
}

const RotateKernels PF_VARIANT(rotate_kernels) = {absorb};
