"""The declarations of passes.h and filters.h, which say what each kernel computes."""

from pyfast._core.grid cimport MOST_AXES, Grid, Part
from pyfast._core.problems.imaging.norm cimport Norm


cdef extern from "problems/imaging/passes.h" nogil:
    ctypedef struct Block:
        const void* v
        const void* y
        void* new_v
        void* new_y
        double relaxation

    enum:
        VALUE, PRODUCT, X_SQUARED, V_SQUARED, Y_SQUARED, RESIDUAL, EXCESS
        POSITIVE, NEGATIVE, SQUARED
        ALIGNMENT, CURVATURE

    ctypedef struct NormPass:
        Grid grid
        Norm norm
        bint differences
        const void* x
        void* out
        Block block
        double radius, scale, softness, kept, knee

    ctypedef enum Noise:
        NO_NOISE, GAUSSIAN, POISSON, IMPULSE, HELD_AT_ZERO

    ctypedef struct LossPass:
        Py_ssize_t size
        Noise noise
        const void* data
        const unsigned char* observed
        double lower, upper, cap
        const void* x
        Block block
        double scale
        const void* lead
        void* new_lead

    ctypedef struct Blend:
        Py_ssize_t size
        double a, b, constant, lower, upper
        const void* x
        const void* y
        void* out

    ctypedef struct SpectralPass:
        Py_ssize_t pitch, lines, gain_lines
        const void* gain
        const void* line_symbol
        const void* column_symbol
        const void* multiplicity
        double weight, slope, ridge
        const void* target
        void* x
        void* other
        double relaxation, smoothing

    ctypedef struct PassKernels:
        Part pull, update_norm, update_loss, measure_norm, measure_loss, correct_norm, dual_loss
        Part blend, absorb, totals, solve, misfit, restore

    const PassKernels* pass_kernels(int isa, bint single)


cdef extern from "problems/imaging/filters.h" nogil:
    ctypedef struct Framing:
        Grid grid
        Py_ssize_t shape[MOST_AXES]
        Py_ssize_t margin[MOST_AXES]
        Py_ssize_t stride[MOST_AXES]
        int parts
        bint extends
        void* image
        void* frame

    ctypedef struct Correlation:
        Py_ssize_t size, taps
        const Py_ssize_t* offsets
        const void* weights
        const void* x
        void* out

    ctypedef struct Modulation:
        Py_ssize_t size, count
        const void* factors
        const void* x
        void* out

    ctypedef struct Sampling:
        Py_ssize_t size, count
        const Py_ssize_t* places
        void* array
        void* samples

    enum:
        LONGEST_FILTER

    ctypedef struct Halving:
        Grid grid
        Py_ssize_t box[MOST_AXES]
        int axis
        bint inverse
        int length
        const void* filters
        const void* x
        void* out

    ctypedef struct FilterKernels:
        Part frame, unframe, correlate, modulate, demodulate, sample, unsample, halve

    const FilterKernels* filter_kernels(int isa, bint single)
