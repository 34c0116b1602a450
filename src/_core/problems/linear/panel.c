#include "problems/linear/panel.h"

static void by_row(const Source *source, const Panel *panel) {
    const ptrdiff_t p = source->features, q = p + source->targets;
    const double *pivot = panel->pivot;
    double *mean = panel->mean;
    for (ptrdiff_t j = 0; j < q; j++) mean[j] = 0;
    for (ptrdiff_t i = 0; i < panel->count; i++) {
        const real *x = (const real *)source->X + panel->rows[i] * source->stride;
        const double *y = source->Y + panel->rows[i] * source->targets, share = panel->shares[i];
        double *row = panel->entries + i * panel->pitch;
        PF_SIMD
        for (ptrdiff_t j = 0; j < p; j++) mean[j] += share * (row[j] = x[j] - pivot[j]);
        for (ptrdiff_t j = p; j < q; j++) mean[j] += share * (row[j] = y[j - p] - pivot[j]);
    }
    for (ptrdiff_t i = 0; i < panel->count; i++) {
        const double root = panel->roots[i];
        double *row = panel->entries + i * panel->pitch;
        PF_SIMD
        for (ptrdiff_t j = 0; j < q; j++) row[j] = root * (row[j] - mean[j]);
    }
}

static void by_column(const Source *source, const Panel *panel) {
    const ptrdiff_t p = source->features, n = panel->count, *rows = panel->rows;
    int consecutive = 1;
    for (ptrdiff_t i = 1; i < n; i++) consecutive &= rows[i] == rows[0] + i;
    for (ptrdiff_t j = 0; j < p + source->targets; j++) {
        const double pivot = panel->pivot[j];
        double *column = panel->entries + j * panel->pitch, mean = 0;
        if (j >= p) {
            const double *y = source->Y + (j - p);
            for (ptrdiff_t i = 0; i < n; i++) column[i] = y[rows[i] * source->targets] - pivot;
        } else if (consecutive) {
            const real *x = (const real *)source->X + j * source->stride + rows[0];
            PF_SIMD
            for (ptrdiff_t i = 0; i < n; i++) column[i] = x[i] - pivot;
        } else {
            const real *x = (const real *)source->X + j * source->stride;
            for (ptrdiff_t i = 0; i < n; i++) column[i] = x[rows[i]] - pivot;
        }
        PF_SIMD_SUM(mean)
        for (ptrdiff_t i = 0; i < n; i++) mean += panel->shares[i] * column[i];
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) column[i] = panel->roots[i] * (column[i] - mean);
        panel->mean[j] = mean;
    }
}

const PanelKernels PF_VARIANT(panel_kernels) = {by_row, by_column};
