/* Vectors in which each lane belongs to a line of its own, so that a transform never shuffles.
   The builder defines `real` and VECTOR_BYTES, and compiles everything once for each choice. */
#pragma once
#include <stdint.h>
#include <string.h>

#define LANES ((long)(VECTOR_BYTES / sizeof(real)))
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

typedef real Vector __attribute__((vector_size(VECTOR_BYTES)));
typedef struct { Vector re, im; } Pair;

INLINE long least(long a, long b) { return a < b ? a : b; }
INLINE Pair add(Pair a, Pair b) { return (Pair){a.re + b.re, a.im + b.im}; }
INLINE Pair subtract(Pair a, Pair b) { return (Pair){a.re - b.re, a.im - b.im}; }
INLINE Pair scaled(Pair a, real factor) { return (Pair){a.re * factor, a.im * factor}; }

/* Copies go by vectors: whole structures would be moved in narrower pieces. */
INLINE Pair get(const Pair *place) { return (Pair){place->re, place->im}; }
INLINE void put(Pair *place, Pair a) { place->re = a.re, place->im = a.im; }

/* a times i, or times -i if the sign is negative. */
INLINE Pair turned(Pair a, int sign) { return sign > 0 ? (Pair){-a.im, a.re} : (Pair){a.im, -a.re}; }

/* a times the complex number w, or times its conjugate if the sign is negative. */
INLINE Pair rotated(Pair a, const real *w, int sign) {
    if (sign > 0) return (Pair){a.re * w[0] - a.im * w[1], a.im * w[0] + a.re * w[1]};
    return (Pair){a.re * w[0] + a.im * w[1], a.im * w[0] - a.re * w[1]};
}

/* Trade the lanes of a whose number has `bit` set for the lanes of b whose number has not. */
INLINE void trade(Vector *a, Vector *b, int bit) {
    Vector first = *a, second = *b;
#ifdef __clang__
    UNROLLED for (int lane = 0; lane < LANES; lane++) {
        (*a)[lane] = lane & bit ? second[lane ^ bit] : first[lane];
        (*b)[lane] = lane & bit ? second[lane] : first[lane ^ bit];
    }
#else
    typedef __typeof__(_Generic((real)0, float: (int32_t)0, double: (int64_t)0)) Index;
    Index __attribute__((vector_size(VECTOR_BYTES))) low = {0}, high = {0};
    UNROLLED for (int lane = 0; lane < LANES; lane++) {
        low[lane] = lane & bit ? LANES + (lane ^ bit) : lane;
        high[lane] = lane & bit ? LANES + lane : lane ^ bit;
    }
    *a = __builtin_shuffle(first, second, low);
    *b = __builtin_shuffle(first, second, high);
#endif
}

/* Transpose a square. Only `given` vectors are read, the rest being zero, and `wanted` written. */
INLINE void transpose(const Vector *in, long in_step, long given, Vector *out, long out_step, long wanted) {
    Vector square[LANES];
    UNROLLED for (int i = 0; i < LANES; i++) square[i] = i < given ? in[i * in_step] : (Vector){0};
    UNROLLED for (int level = 0; level < __builtin_ctz(LANES); level++)
        UNROLLED for (int i = 0; i < LANES; i++)
            if (!(i >> level & 1)) trade(&square[i], &square[i + (1 << level)], 1 << level);
    UNROLLED for (int i = 0; i < LANES; i++)
        if (i < wanted) out[i * out_step] = square[i];
}
