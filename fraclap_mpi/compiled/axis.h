/* The transform along one axis, of the lines that are in its buffer. See `transforms/plans.py`. */
#pragma once
#include "fft.h"
#include "parity.h"

enum { PADDED, ODD, EVEN, TWISTED };

typedef struct {
    long kind, points, length, modes;
    const Stage *stages;
    const long *place, *mirror; /* where the FFT leaves each mode k, and -k */
    long nyquist;               /* and the highest mode */
    const real *twist;
    const Split *sines; /* if given, a product with these takes the place of the FFT */
    Pair *line;
} Axis;

/* Where the points go. An odd line starts with a zero. */
INLINE Pair *points_of(const Axis *axis) { return axis->line + (axis->kind == ODD); }

/* What the FFT makes of the first half of an odd line. The second half is scratch. */
static void multiply_by_sines(const Axis *axis, int sign, Ahead *ahead) {
    const long half = axis->length / 2;
    Pair *line = axis->line, *folded = line + half + 1;
    for (long j = 1; j <= half / 2; j++) {
        put(folded + 2 * j - 2, turned(add(line[j], line[half - j]), sign));
        put(folded + 2 * j - 1, turned(subtract(line[j], line[half - j]), sign));
    }
    for (long part = 0; part < 2; part++)
        split_product(axis->sines, (Vector *)folded + part, (Vector *)(line + 1) + part, 2, 0, ahead);
}

/* Continue the points to the whole length, and transform them. */
static inline void to_modes(const Axis *axis, Ahead *ahead) {
    Pair *line = axis->line;
    const long length = axis->length, end = axis->points + (axis->kind == ODD);
    const long zeros_end = axis->kind == PADDED ? length : length - end + 1;
    const real sign = axis->kind == ODD ? -1 : 1;
    if (axis->kind == ODD) put(line, (Pair){0});
    for (long j = end; j < zeros_end; j++) put(line + j, (Pair){0});
    if (axis->sines) {
        multiply_by_sines(axis, FORWARD, ahead);
        return;
    }
    for (long j = zeros_end; j < length; j++) put(line + j, scaled(line[length - j], sign));
    fft(axis->stages, line, length, FORWARD, ahead);
}

/* The transform of an odd a + ib is -i times their sine transforms. */
static inline void store_modes(const Axis *axis, Pair *out, long step) {
    const Pair *line = axis->line;
    const long *place = axis->place, modes = axis->modes;
    if (axis->kind == ODD)
        for (long k = 0; k < modes; k++) put(out + k * step, turned(line[place[k]], 1));
    else
        for (long k = 0; k < modes; k++) put(out + k * step, get(line + place[k]));
}

INLINE void to_points(const Axis *axis, Ahead *ahead) {
    if (axis->kind == ODD) put(axis->line, (Pair){0}), put(axis->line + axis->nyquist, (Pair){0});
    if (axis->sines) multiply_by_sines(axis, BACKWARD, ahead);
    else fft(axis->stages, axis->line, axis->length, BACKWARD, ahead);
}

static inline void load_modes(const Axis *axis, const Pair *in, long step) {
    Pair *line = axis->line;
    const long *place = axis->place, *mirror = axis->mirror, modes = axis->modes;
    if (axis->kind == ODD)
        for (long k = 0; k < modes; k++) {
            put(line + place[k], turned(in[k * step], -1));
            put(line + mirror[k], turned(in[k * step], 1));
        }
    else
        for (long k = 0; k < modes; k++) put(line + place[k], get(in + k * step));
}
