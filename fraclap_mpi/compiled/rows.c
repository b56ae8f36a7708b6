/* The pass along the last axis, between the unknowns and a store of (groups of modes, `pitch` rows).

   Rows are transposed into the lanes, transformed, and transposed again, which leaves modes in the
   lanes. A twisted transform takes LANES rows at once, and a group is LANES complex modes. The
   others take 2 LANES rows, as real and imaginary parts, and a group is 2 LANES real modes. */
#include "axis.h"
#include "embedding.h"

typedef struct {
    const Embedding *embedding;
    const Axis *axis;
    Vector *tile, *signal; /* scratch: some rows as they are, and in the lanes */
    Pair *spectrum;
    const Split *analysis, *synthesis; /* the low-rank term's basis, if there is one */
    real *moments;                     /* (rows, 2 analysis->rows) */
} Rows;

INLINE long vectors_in(long count) { return (count + LANES - 1) / LANES; }

/* Before transforming the batch of rows from `row` on: its place in the store, and the next one's unknowns. */
static void wish_forward(Ahead *ahead, const Rows *p, const long *rows, long row, long count, long batch, const Pair *store, long pitch) {
    forget(ahead);
    wish(ahead, store + row, batch * sizeof(Pair), pitch * sizeof(Pair), (p->axis->modes + batch - 1) / batch);
    if (row + batch < count) wish_rows(ahead, p->embedding, p->embedding->x, rows[row + batch], batch);
}

/* Before transforming it back: its own unknowns, and the next one's place in the store. */
static void wish_backward(Ahead *ahead, const Rows *p, const long *rows, long row, long count, long batch, const Pair *store, long pitch) {
    const Embedding *e = p->embedding;
    forget(ahead);
    if (p->analysis) wish(ahead, p->moments + 2 * p->analysis->rows * rows[row], 2 * p->analysis->rows * sizeof(Vector), 0, 1);
    wish(ahead, store + row + batch, batch * sizeof(Pair), pitch * sizeof(Pair), (p->axis->modes + batch - 1) / batch);
    wish_rows(ahead, e, e->y, rows[row], batch);
    if (e->diagonal) wish_rows(ahead, e, e->x, rows[row], batch), wish_rows(ahead, e, e->diagonal, rows[row], batch);
}

/* Read up to LANES rows into every `step`-th vector of `out`. */
static void read_rows(const Rows *p, const long *rows, long count, Vector *out, long step) {
    const long width = vectors_in(p->axis->points);
    for (long i = 0; i < least(count, LANES); i++)
        read_row(p->embedding, rows[i], (real *)(p->tile + i * width), width * LANES);
    for (long j = 0; j < width; j++) transpose(p->tile + j, width, count, out + j * LANES * step, step, LANES);
}

static void write_rows(const Rows *p, const long *rows, long count, const Vector *in, long step) {
    const long width = vectors_in(p->axis->points);
    for (long j = 0; j < width; j++) transpose(in + j * LANES * step, step, LANES, p->tile + j, width, LANES);
    for (long i = 0; i < least(count, LANES); i++) write_row(p->embedding, rows[i], (real *)(p->tile + i * width));
}

static void take_moments(const Rows *p, const long *rows, long count, Ahead *ahead) {
    const long last = p->axis->points - 1, degrees = 2 * p->analysis->rows;
    Pair *folded = (Pair *)p->tile;
    for (long j = 0; j <= last / 2; j++)
        put(folded + j, (Pair){p->signal[j] + p->signal[last - j], p->signal[j] - p->signal[last - j]});
    split_product(p->analysis, p->tile, (Vector *)p->spectrum, 1, 0, ahead);
    const real *found = (real *)p->spectrum;
    for (long i = 0; i < least(count, LANES); i++)
        for (long k = 0; k < degrees; k++) p->moments[rows[i] * degrees + k] = found[k * LANES + i];
}

static void add_moments(const Rows *p, const long *rows, long count, Ahead *ahead) {
    const long last = p->axis->points - 1, degrees = 2 * p->analysis->rows;
    Pair *folded = (Pair *)p->tile;
    real *given = (real *)p->spectrum;
    for (long i = 0; i < least(count, LANES); i++)
        for (long k = 0; k < degrees; k++) given[k * LANES + i] = p->moments[rows[i] * degrees + k];
    split_product(p->synthesis, (Vector *)p->spectrum, p->tile, 1, 0, ahead);
    for (long j = 0; j <= last / 2; j++) {
        p->signal[j] += folded[j].re + folded[j].im;
        p->signal[last - j] += folded[j].re - folded[j].im;
    }
}

/* A real line of length 2h is the complex one (x(j) - i x(j + h)) exp(-iπj / 2h), of length h. */
void twisted_forward(const Rows *p, const long *rows, long count, Pair *store, long pitch) {
    const Axis *axis = p->axis;
    const long half = axis->length, points = axis->points;
    const Vector *signal = p->signal, zero = {0};
    Pair *line = axis->line;
    Ahead ahead;
    for (long row = 0; row < count; row += LANES) {
        read_rows(p, rows + row, count - row, p->signal, 1);
        wish_forward(&ahead, p, rows, row, count, LANES, store, pitch);
        if (p->analysis) take_moments(p, rows + row, count - row, &ahead);
        for (long j = 0; j < half; j++) {
            Pair z = {j < points ? signal[j] : zero, j + half < points ? -signal[j + half] : zero};
            put(line + j, rotated(z, axis->twist + 2 * j, FORWARD));
        }
        fft(axis->stages, line, half, FORWARD, &ahead);
        for (long k = 0; k < half; k += LANES) {
            Pair *group = store + k / LANES * pitch + row;
            transpose(&line[k].re, 2, half - k, &group->re, 2, count - row);
            transpose(&line[k].im, 2, half - k, &group->im, 2, count - row);
        }
    }
}

void twisted_backward(const Rows *p, const long *rows, long count, const Pair *store, long pitch) {
    const Axis *axis = p->axis;
    const long half = axis->length, points = axis->points;
    Vector *signal = p->signal;
    Pair *line = axis->line;
    Ahead ahead;
    for (long row = 0; row < count; row += LANES) {
        for (long k = 0; k < half; k += LANES) {
            const Pair *group = store + k / LANES * pitch + row;
            transpose(&group->re, 2, count - row, &line[k].re, 2, LANES);
            transpose(&group->im, 2, count - row, &line[k].im, 2, LANES);
        }
        wish_backward(&ahead, p, rows, row, count, LANES, store, pitch);
        fft(axis->stages, line, half, BACKWARD, &ahead);
        for (long j = 0; j < least(half, points); j++) {
            Pair z = rotated(line[j], axis->twist + 2 * j, BACKWARD);
            signal[j] = z.re;
            if (j + half < points) signal[j + half] = -z.im;
        }
        if (p->analysis) add_moments(p, rows + row, count - row, &ahead);
        write_rows(p, rows + row, count - row, signal, 1);
    }
}

/* The last group is filled up with copies of the last mode, so that no lane of a symbol is zero. */
void paired_forward(const Rows *p, const long *rows, long count, Pair *store, long pitch) {
    const Axis *axis = p->axis;
    const long modes = axis->modes, squares = (vectors_in(modes) + 1) / 2 * 2;
    Ahead ahead;
    for (long row = 0; row < count; row += 2 * LANES) {
        for (long part = 0, first = row; part < 2; part++, first += LANES)
            read_rows(p, rows + least(first, count), count - first, (Vector *)points_of(axis) + part, 2);
        wish_forward(&ahead, p, rows, row, count, 2 * LANES, store, pitch);
        to_modes(axis, &ahead);
        store_modes(axis, p->spectrum, 1);
        for (long k = modes; k < squares * LANES; k++) put(p->spectrum + k, get(p->spectrum + modes - 1));
        for (long s = 0; s < squares; s++)
            for (long part = 0, first = row; part < 2 && first < count; part++, first += LANES)
                transpose((Vector *)(p->spectrum + s * LANES) + part, 2, LANES,
                          (Vector *)(store + s / 2 * pitch + first) + s % 2, 2, count - first);
    }
}

void paired_backward(const Rows *p, const long *rows, long count, const Pair *store, long pitch) {
    const Axis *axis = p->axis;
    Ahead ahead;
    for (long row = 0; row < count; row += 2 * LANES) {
        for (long s = 0; s < vectors_in(axis->modes); s++)
            for (long part = 0, first = row; part < 2; part++, first += LANES)
                transpose((const Vector *)(store + s / 2 * pitch + least(first, count - 1)) + s % 2, 2, count - first,
                          (Vector *)(p->spectrum + s * LANES) + part, 2, LANES);
        load_modes(axis, p->spectrum, 1);
        wish_backward(&ahead, p, rows, row, count, 2 * LANES, store, pitch);
        to_points(axis, &ahead);
        for (long part = 0, first = row; part < 2 && first < count; part++, first += LANES)
            write_rows(p, rows + first, count - first, (Vector *)points_of(axis) + part, 2);
    }
}
