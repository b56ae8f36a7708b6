/* An FFT in place, of any length. The forward one leaves its modes scrambled, and the backward one
   takes them so. Nothing is normalized. `transforms/plans.py` makes the tables. */
#pragma once
#include "ahead.h"

enum { FORWARD = -1, BACKWARD = 1, LARGEST_RADIX = 301, CACHE_BYTES = 24 << 10 };

/* Splits transforms of `length` into `radix` shorter ones. A radix of 0 ends a list of stages. */
typedef struct {
    long radix, length;
    const real *twiddles; /* exp(2πi jk / length), for j < length / radix and 0 < k < radix */
    const real *roots;    /* exp(2πi jk / radix), for 0 < j, k ≤ radix / 2 */
} Stage;

INLINE void butterfly2(Pair *a, Pair *b) {
    Pair difference = subtract(*a, *b);
    *a = add(*a, *b);
    *b = difference;
}

INLINE void butterfly4(Pair *a, int step, int sign) {
    Pair even = add(a[0], a[2 * step]), even_less = subtract(a[0], a[2 * step]);
    Pair odd = add(a[step], a[3 * step]), odd_less = turned(subtract(a[step], a[3 * step]), sign);
    a[0] = add(even, odd);
    a[step] = add(even_less, odd_less);
    a[2 * step] = subtract(even, odd);
    a[3 * step] = subtract(even_less, odd_less);
}

INLINE void butterfly8(Pair *a, int sign) {
    const real root_half = 0.70710678118654752440;
    UNROLLED for (int k = 0; k < 4; k++) butterfly2(&a[k], &a[k + 4]);
    Pair b[8] = {a[0], a[4], a[1], scaled(add(turned(a[5], sign), a[5]), root_half),
                 a[2], turned(a[6], sign), a[3], scaled(subtract(turned(a[7], sign), a[7]), root_half)};
    butterfly4(b, 2, sign);
    butterfly4(b + 1, 2, sign);
    UNROLLED for (int k = 0; k < 8; k++) a[k] = b[k];
}

/* Any odd radix, from the sums and differences of opposite points. */
INLINE void butterfly_odd(Pair *a, Pair *spare, long radix, const real *roots, int sign) {
    Pair first = a[0];
    _Pragma("GCC unroll 3") for (long j = 1; j <= radix / 2; j++) {
        spare[j] = add(a[j], a[radix - j]);
        spare[radix - j] = subtract(a[j], a[radix - j]);
        a[0] = add(a[0], spare[j]);
    }
    _Pragma("GCC unroll 3") for (long k = 1; k <= radix / 2; k++, roots += radix - 1) {
        Pair cosines = add(first, scaled(spare[1], roots[0])), sines = scaled(spare[radix - 1], roots[1]);
        _Pragma("GCC unroll 2") for (long j = 2; j <= radix / 2; j++) {
            cosines = add(cosines, scaled(spare[j], roots[2 * j - 2]));
            sines = add(sines, scaled(spare[radix - j], roots[2 * j - 1]));
        }
        a[k] = add(cosines, turned(sines, sign));
        a[radix - k] = subtract(cosines, turned(sines, sign));
    }
}

#define EACH_LEG(first) _Pragma("GCC unroll 8") for (long k = first; k < radix; k++)

/* One stage on `size` points. With a constant radix, `a` and `spare` become registers. */
INLINE void butterflies(const Stage *stage, Pair *x, long size, long radix, Pair *a, Pair *spare, int sign, Ahead *ahead) {
    const long length = stage->length, step = length / radix;
    const real *twiddles = stage->twiddles, *roots = stage->roots;
    for (Pair *end = x + size; x < end; x += length)
        for (long j = 0; j < step; j++) {
            const real *w = twiddles + 2 * j * (radix - 1);
            fetch(ahead, (radix < 7 ? 1 : 2) * sizeof(Pair) / 32);
            EACH_LEG(0) a[k] = get(&x[j + k * step]);
            if (j && sign == BACKWARD) EACH_LEG(1) a[k] = rotated(a[k], w + 2 * k - 2, sign);
            if (radix == 2) butterfly2(a, a + 1);
            else if (radix == 4) butterfly4(a, 1, sign);
            else if (radix == 8) butterfly8(a, sign);
            else butterfly_odd(a, spare, radix, roots, sign);
            if (j && sign == FORWARD) EACH_LEG(1) a[k] = rotated(a[k], w + 2 * k - 2, sign);
            EACH_LEG(0) put(&x[j + k * step], a[k]);
        }
}

INLINE void run_stage(const Stage *stage, Pair *x, long size, int sign, Ahead *ahead) {
    Pair a[8], spare[8], many[LARGEST_RADIX], many_spare[LARGEST_RADIX];
    switch (stage->radix) {
    case 2: butterflies(stage, x, size, 2, a, spare, sign, ahead); break;
    case 3: butterflies(stage, x, size, 3, a, spare, sign, ahead); break;
    case 4: butterflies(stage, x, size, 4, a, spare, sign, ahead); break;
    case 5: butterflies(stage, x, size, 5, a, spare, sign, ahead); break;
    case 7: butterflies(stage, x, size, 7, a, spare, sign, ahead); break;
    case 8: butterflies(stage, x, size, 8, a, spare, sign, ahead); break;
    default: butterflies(stage, x, size, stage->radix | 1, many, many_spare, sign, ahead);
    }
}

static __attribute__((noinline)) void forward_stage(const Stage *stage, Pair *x, long size, Ahead *ahead) {
    run_stage(stage, x, size, FORWARD, ahead);
}

static __attribute__((noinline)) void backward_stage(const Stage *stage, Pair *x, long size, Ahead *ahead) {
    run_stage(stage, x, size, BACKWARD, ahead);
}

/* Depth first until a part fits the cache, and then a whole stage at a time. */
static void fft(const Stage *stage, Pair *x, long size, int sign, Ahead *ahead) {
    if (!stage->radix) return;
    long part = size * sizeof(Pair) > CACHE_BYTES ? stage->length : size;
    for (Pair *end = x + size; x < end; x += part) {
        if (sign == FORWARD) forward_stage(stage, x, part, ahead);
        if (stage[1].radix) fft(stage + 1, x, part, sign, ahead);
        if (sign == BACKWARD) backward_stage(stage, x, part, ahead);
    }
}
