/* The passes along every axis but the last. The lanes hold modes of the last axis. */
#include "axis.h"

/* `width` consecutive points of every line. A list of pieces covers the axis. */
typedef struct { Pair *data; long width; } Piece;

static void load_points(const Axis *axis, const Piece *piece, long line) {
    for (Pair *to = points_of(axis), *end = to + axis->points; to < end; to += piece->width, piece++)
        for (long j = 0, width = piece->width; j < width; j++) put(to + j, get(piece->data + line * width + j));
}

static void store_points(const Axis *axis, const Piece *piece, long line) {
    for (Pair *from = points_of(axis), *end = from + axis->points; from < end; from += piece->width, piece++)
        for (long j = 0, width = piece->width; j < width; j++) put(piece->data + line * width + j, get(from + j));
}

/* Start a new list of wishes with the points of a line. */
static void wish_points(Ahead *ahead, const Axis *axis, const Piece *piece, long line) {
    forget(ahead);
    for (long done = 0; done < axis->points; done += piece->width, piece++)
        wish(ahead, piece->data + line * piece->width, piece->width * sizeof(Pair), 0, 1);
}

/* Transform `count` lines from `first` on into `store`, which is (modes, count). */
void columns_forward(const Axis *axis, const Piece *pieces, long first, long count, Pair *store) {
    Ahead ahead = {0};
    for (long i = 0; i < count; i++) {
        load_points(axis, pieces, first + i);
        wish_points(&ahead, axis, pieces, first + i + 1);
        to_modes(axis, &ahead);
        store_modes(axis, store + i, count);
    }
}

void columns_backward(const Axis *axis, const Piece *pieces, long first, long count, const Pair *store) {
    Ahead ahead = {0};
    for (long i = 0; i < count; i++) {
        load_modes(axis, store + i, count);
        wish_points(&ahead, axis, pieces, first + i);
        to_points(axis, &ahead);
        store_points(axis, pieces, first + i);
    }
}

/* Transform an even kernel into (count, modes) of a symbol: Pairs if `paired`, else their real parts. */
void columns_symbol(const Axis *axis, const Piece *pieces, long first, long count, Vector *symbol, long paired) {
    Ahead ahead = {0};
    for (long i = 0; i < count; i++) {
        load_points(axis, pieces, first + i);
        to_modes(axis, &ahead);
        for (long k = 0; k < axis->modes; k++) {
            *symbol++ = axis->line[axis->place[k]].re;
            if (paired) *symbol++ = axis->line[axis->place[k]].im;
        }
    }
}

/* Multiply each line's modes by its row of the symbol. If `shared`, lines 2r - 1 and 2r have row r. */
void columns_multiply(const Axis *axis, const Piece *pieces, long first, long count, const Vector *symbol, long shared) {
    Pair *line = axis->line;
    const long *place = axis->place, *mirror = axis->mirror, modes = axis->modes;
    Ahead ahead = {0};
    for (long i = 0; i < count; i++) {
        const Vector *row = symbol + (shared ? (i + 1) / 2 : i) * modes;
        load_points(axis, pieces, first + i);
        wish_points(&ahead, axis, pieces, first + i + 1);
        wish(&ahead, row + modes, modes * sizeof(Vector), 0, 1);
        to_modes(axis, &ahead);
        for (long k = 0; k < modes; k++) {
            Pair *mode = line + place[k], *image = line + mirror[k];
            Pair a = {mode->re * row[k], mode->im * row[k]}, b = {image->re * row[k], image->im * row[k]};
            put(mode, a);
            put(image, b);
        }
        to_points(axis, &ahead);
        store_points(axis, pieces, first + i);
    }
}

/* Divide the sine modes by the symbol plus a shift. */
void columns_divide(const Axis *axis, const Piece *pieces, long first, long count, const Pair *symbol, const real *shift) {
    Pair *spectrum = axis->line + axis->length + 1;
    const long modes = axis->modes;
    const real added = *shift;
    Ahead ahead = {0};
    for (long i = 0; i < count; i++, symbol += modes) {
        load_points(axis, pieces, first + i);
        wish_points(&ahead, axis, pieces, first + i + 1);
        wish(&ahead, symbol + modes, modes * sizeof(Pair), 0, 1);
        to_modes(axis, &ahead);
        store_modes(axis, spectrum, 1);
        for (long k = 0; k < modes; k++) spectrum[k].re /= symbol[k].re + added, spectrum[k].im /= symbol[k].im + added;
        load_modes(axis, spectrum, 1);
        to_points(axis, &ahead);
        store_points(axis, pieces, first + i);
    }
}

/* The FFTs of `count` lines and nothing else: the limit that the benchmarks compare with. */
void bare_transforms(const Axis *axis, long count) {
    Ahead ahead = {0};
    for (long i = 0; i < count; i++) {
        fft(axis->stages, axis->line, axis->length, FORWARD, &ahead);
        fft(axis->stages, axis->line, axis->length, BACKWARD, &ahead);
    }
}
