/* The transform along one axis, of the lines that are in its buffer. See `transforms/plans.py`. */
#pragma once
#include "fft.h"

enum { PADDED, ODD, EVEN, TWISTED };

typedef struct {
    long kind, points, length, modes;
    const Stage *stages;
    const long *place, *mirror; /* where the FFT leaves each mode k, and -k */
    long nyquist;               /* and the highest mode */
    const real *twist;
    Pair *line;
} Axis;

/* Where the points go. An odd line starts with a zero. */
INLINE Pair *points_of(const Axis *axis) { return axis->line + (axis->kind == ODD); }

/* Continue the points to the whole length, and transform them. */
static inline void to_modes(const Axis *axis) {
    Pair *line = axis->line;
    const long length = axis->length, end = axis->points + (axis->kind == ODD);
    const long zeros_end = axis->kind == PADDED ? length : length - end + 1;
    const real sign = axis->kind == ODD ? -1 : 1;
    if (axis->kind == ODD) put(line, (Pair){0});
    for (long j = end; j < zeros_end; j++) put(line + j, (Pair){0});
    for (long j = zeros_end; j < length; j++) put(line + j, scaled(line[length - j], sign));
    fft(axis->stages, line, length, FORWARD);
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

INLINE void to_points(const Axis *axis) {
    if (axis->kind == ODD) put(axis->line, (Pair){0}), put(axis->line + axis->nyquist, (Pair){0});
    fft(axis->stages, axis->line, axis->length, BACKWARD);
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
