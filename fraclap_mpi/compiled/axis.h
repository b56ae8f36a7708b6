/* The transform along one axis, of the lines that are in its buffer. See `transforms/plans.py`. */
#pragma once
#include "fft.h"
#include "sines.h"

enum { PADDED, ODD, EVEN, TWISTED };

typedef struct {
    long kind, points, length, modes;
    const Stage *stages;
    const long *place, *mirror; /* where the FFT leaves each mode k, and -k */
    const real *twist;          /* the phases of a twisted line, or of an odd one's fold */
    const Split *sines;         /* if given, a product with these takes the place of the FFT */
    Pair *line;
} Axis;

/* Where the points go. An odd line starts with a zero. */
INLINE Pair *points_of(const Axis *axis) { return axis->line + (axis->kind == ODD); }
INLINE int is_folded(const Axis *axis) { return axis->kind == ODD && !axis->sines; }

/* Continue the points to the whole length, and transform them. */
static inline void to_modes(const Axis *axis, Ahead *ahead) {
    Pair *line = axis->line;
    const long length = axis->length, end = axis->points + (axis->kind == ODD);
    const long zeros_end = axis->kind == EVEN ? length - end + 1 : length;
    for (long j = end; j < zeros_end; j++) put(line + j, (Pair){0});
    for (long j = zeros_end; j < length; j++) put(line + j, get(line + length - j));
    if (is_folded(axis)) fold(line, length, axis->twist);
    if (axis->sines) multiply_by_sines(line, length, axis->sines, ahead);
    else fft(axis->stages, line, length, FORWARD, ahead);
}

INLINE void to_points(const Axis *axis, Ahead *ahead) {
    if (axis->sines) multiply_by_sines(axis->line, axis->length, axis->sines, ahead);
    else fft(axis->stages, axis->line, axis->length, BACKWARD, ahead);
    if (is_folded(axis)) fold(axis->line, axis->length, axis->twist);
}

static inline void store_modes(const Axis *axis, Pair *out, long step) {
    const Pair *line = axis->line;
    const long *place = axis->place, modes = axis->modes;
    if (is_folded(axis)) sum_upward(line, axis->length, place, axis->mirror, out, step);
    else for (long k = 0; k < modes; k++) put(out + k * step, get(line + place[k]));
}

static inline void load_modes(const Axis *axis, const Pair *in, long step) {
    Pair *line = axis->line;
    const long *place = axis->place, modes = axis->modes;
    if (is_folded(axis)) sum_downward(line, axis->length, place, axis->mirror, in, step);
    else for (long k = 0; k < modes; k++) put(line + place[k], get(in + k * step));
}
