/* exp and log in float64, to about two rounding errors, in a form that compilers vectorise.
 * The C library's own do so only under -ffast-math. Neither has a branch or a table. */
#ifndef PYFAST_EXP_LOG_H
#define PYFAST_EXP_LOG_H

#include <stdint.h>
#include <string.h>

#include "simd/variant.h"

PF_INLINE uint64_t bits_of(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

PF_INLINE double from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* log 2 in two parts, of which the first times any exponent is exact. */
#define LN2_HIGH 0x1.62e42fee00000p-1
#define LN2_LOW 0x1.a39ef35793c76p-33
/* Adding this leaves the nearest integer in the low bits of a number. */
#define ROUNDER 0x1.8p52
/* Beyond this, eˣ or its reciprocal would overflow in a sum. */
#define LARGEST_EXPONENT 690.0

/* eˣ, with x clipped to ±LARGEST_EXPONENT. It is 2ᵏ·eʳ for |r| ≤ ½·log 2, by Taylor's series. */
PF_INLINE double clipped_exp(double x) {
    x = x < -LARGEST_EXPONENT ? -LARGEST_EXPONENT : x;
    x = x > LARGEST_EXPONENT ? LARGEST_EXPONENT : x;
    const double rounded = x * 0x1.71547652b82fep0 + ROUNDER, k = rounded - ROUNDER;
    const double r = (x - k * LN2_HIGH) - k * LN2_LOW, s = r * r;
    const double even_tail = 1 / 40320. + s * (1 / 3628800. + s * (1 / 479001600.));
    const double odd_tail = 1 / 362880. + s * (1 / 39916800. + s * (1 / 6227020800.));
    const double even = 1 / 2. + s * (1 / 24. + s * (1 / 720. + s * even_tail));
    const double odd = 1 / 6. + s * (1 / 120. + s * (1 / 5040. + s * odd_tail));
    return (1 + (r + s * (even + r * odd))) * from_bits((bits_of(rounded) + 1023) << 52);
}

/* log x, for a positive and normal x. With x = 2ᵏ·m and m between √½ and √2, log m is
 * 2·artanh((m − 1)/(m + 1)), by its series. */
PF_INLINE double positive_log(double x) {
    const uint64_t root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    const uint64_t biased = (bits_of(x) + (one - root_half)) >> 52;
    const double m = from_bits(bits_of(x) + one - (biased << 52));
    const double k = from_bits(biased | bits_of(0x1p52)) - (0x1p52 + 1023);
    const double r = (m - 1) / (m + 1), s = r * r, t = s * s;
    const double even = 2 / 3. + t * (2 / 7. + t * (2 / 11. + t * (2 / 15. + t * (2 / 19.))));
    const double odd = 2 / 5. + t * (2 / 9. + t * (2 / 13. + t * (2 / 17. + t * (2 / 21.))));
    return k * LN2_HIGH + (2 * r + (r * s * (even + s * odd) + k * LN2_LOW));
}

#endif
