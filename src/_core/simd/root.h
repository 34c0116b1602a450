/* 1 / sqrt(x) for positive, finite x, to a few units in the last place. NaN comes through.
 *
 * With fused multiply-adds, Newton's method from a guess read off the bits is several times faster
 * than the divider, which takes a wide vector a few lanes at a time.
 */
#ifndef PYFAST_ROOT_H
#define PYFAST_ROOT_H

#include <stdint.h>
#include <string.h>

#include "simd/variant.h"

#ifdef __FMA__

/* The guess is within 3.5%, and each step squares the error. */
#define PF_DEFINE_INVERSE_ROOT(name, T, Bits, magic, steps)            \
    PF_INLINE T name(T x) {                                            \
        Bits bits;                                                     \
        T y;                                                           \
        memcpy(&bits, &x, sizeof x);                                   \
        bits = magic - (bits >> 1);                                    \
        memcpy(&y, &bits, sizeof x);                                   \
        const T half = x / 2;                                          \
        PF_PRAGMA(GCC unroll 4)                                        \
        for (int k = 0; k < steps; k++) y *= (T)1.5 - half * y * y;    \
        return y;                                                      \
    }
PF_DEFINE_INVERSE_ROOT(inverse_root_32, float, uint32_t, 0x5f375a86u, 3)
PF_DEFINE_INVERSE_ROOT(inverse_root_64, double, uint64_t, 0x5fe6eb50c7b537a9u, 4)

#else

PF_INLINE float inverse_root_32(float x) { return 1 / sqrtf(x); }
PF_INLINE double inverse_root_64(double x) { return 1 / sqrt(x); }

#endif

#if PF_BITS == 32
#define inverse_root inverse_root_32
#else
#define inverse_root inverse_root_64
#endif

#endif
