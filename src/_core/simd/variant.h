/* One C source, built once for every instruction set and precision.
 *
 * A kernel set is a struct of function pointers whose arrays are `void *`, so that one signature
 * serves float32 and float64. Its header ends with
 *
 *     PF_DECLARE_VARIANTS(VectorKernels, vector_kernels)
 *
 * which defines `vector_kernels(isa, single)`. Its source is written on `real`, and ends with
 *
 *     const VectorKernels PF_VARIANT(vector_kernels) = {...};
 */
#ifndef PYFAST_VARIANT_H
#define PYFAST_VARIANT_H

#include <stddef.h>

enum { PF_BASELINE, PF_AVX2, PF_AVX512 };

#ifdef PF_X86_VARIANTS
#define PF_EACH_ISA(name, bits, take) \
    take name##_baseline_##bits, take name##_avx2_##bits, take name##_avx512_##bits
#else
#define PF_EACH_ISA(name, bits, take) take name##_baseline_##bits
#endif

#define PF_DECLARE_VARIANTS(Kernels, name)                                   \
    extern const Kernels PF_EACH_ISA(name, 32, ), PF_EACH_ISA(name, 64, );   \
    static inline const Kernels *name(int isa, int single) {                 \
        const Kernels *const singles[] = {PF_EACH_ISA(name, 32, &)};         \
        const Kernels *const doubles[] = {PF_EACH_ISA(name, 64, &)};         \
        return single ? singles[isa] : doubles[isa];                         \
    }

#ifdef PF_BITS /* Only the kernel sources see the rest. */

#include <math.h>

#define PF_PASTE(name, isa, bits) name##_##isa##_##bits
#define PF_EXPAND(name, isa, bits) PF_PASTE(name, isa, bits)
#define PF_VARIANT(name) PF_EXPAND(name, PF_ISA, PF_BITS)

#if PF_BITS == 32
typedef float real;
#define real_abs fabsf
#define real_sqrt sqrtf
#else
typedef double real;
#define real_abs fabs
#define real_sqrt sqrt
#endif

#define PF_PRAGMA(...) _Pragma(#__VA_ARGS__)

/* PF_SIMD promises that the next loop's iterations are independent; PF_SIMD_SUM(a, b) also lets
 * the sums into a and b be reordered. */
#if defined(__GNUC__)
#define PF_SIMD PF_PRAGMA(omp simd)
#define PF_SIMD_SUM(...) PF_PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#define PF_INLINE static inline __attribute__((always_inline))
#else
#define PF_SIMD
#define PF_SIMD_SUM(...)
#define PF_INLINE static __forceinline
#endif

/* These compile to one instruction each, unlike fmin and fmax. A NaN in `x` comes through. */
PF_INLINE real at_least(real x, real floor) { return x < floor ? floor : x; }
PF_INLINE real at_most(real x, real ceiling) { return x > ceiling ? ceiling : x; }
PF_INLINE real clip(real x, real lower, real upper) { return at_most(at_least(x, lower), upper); }
PF_INLINE real soft_threshold(real x, real threshold) { return x - clip(x, -threshold, threshold); }

#endif
#endif
