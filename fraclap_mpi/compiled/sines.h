/* Twice the sine transform S(k) = Σ z(j) sin(πjk / N), for 0 < j, k < N, by an FFT of length N.

   Fold z into y(j) = sin(πj / N) (z(j) + z(N - j)) + (z(j) - z(N - j)) / 2. Its modes Y give

       2 S(2m) = i (Y(m) - Y(-m)),       2 S(2m + 1) = 2 S(2m - 1) + Y(m) + Y(-m),       2 S(1) = Y(0).

   The way back is the transpose of these steps. Rounding errors reach about N ε / 10 at the ends of
   a line, which a preconditioner can bear. `place` and `mirror` say where the FFT leaves Y(m) and Y(-m). */
#pragma once
#include "parity.h"

INLINE void fold(Pair *line, long length, const real *phases) {
    put(line, (Pair){0});
    for (long j = 1; j <= length / 2; j++) {
        Pair even = scaled(add(line[j], line[length - j]), phases[2 * j + 1]);
        Pair odd = scaled(subtract(line[j], line[length - j]), 0.5);
        put(line + j, add(even, odd));
        put(line + length - j, subtract(even, odd));
    }
}

/* Mode k is entry k - 1 of `out`. */
INLINE void sum_upward(const Pair *line, long length, const long *place, const long *mirror, Pair *out, long step) {
    Pair sum = get(line);
    put(out, sum);
    for (long m = 1; 2 * m < length; m++) {
        Pair plus = get(line + place[m]), minus = get(line + mirror[m]);
        sum = add(sum, add(plus, minus));
        put(out + (2 * m - 1) * step, turned(subtract(plus, minus), 1));
        if (2 * m + 1 < length) put(out + 2 * m * step, sum);
    }
}

INLINE void sum_downward(Pair *line, long length, const long *place, const long *mirror, const Pair *in, long step) {
    Pair sum = {0};
    put(line + place[length / 2], sum);
    for (long m = (length - 1) / 2; m > 0; m--) {
        Pair even = turned(in[(2 * m - 1) * step], 1);
        if (2 * m + 1 < length) sum = add(sum, in[2 * m * step]);
        put(line + place[m], subtract(sum, even));
        put(line + mirror[m], add(sum, even));
    }
    put(line, add(sum, in[0]));
}

/* The same transform in place, as a product with the sines. The line's second `length` is scratch. */
static void multiply_by_sines(Pair *line, long length, const Split *sines, Ahead *ahead) {
    Pair *folded = line + length + 1;
    for (long j = 1; j <= length / 2; j++) {
        put(folded + 2 * j - 2, add(line[j], line[length - j]));
        put(folded + 2 * j - 1, subtract(line[j], line[length - j]));
    }
    for (long part = 0; part < 2; part++)
        split_product(sines, (Vector *)folded + part, (Vector *)(line + 1) + part, 2, 0, ahead);
}
