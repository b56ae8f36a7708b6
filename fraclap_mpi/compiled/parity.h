/* Products with a matrix that does not mix even and odd rows, which halves the work. */
#pragma once
#include "ahead.h"

enum { PANEL = 6 };

/* The sizes count pairs of an even and an odd row or column. `entries` is (panels, pitch, PANEL, 2),
   with zeros beyond the last row. See `transforms/split.py`. */
typedef struct { long rows, columns, pitch; const real *entries; } Split;

/* out = matrix in, or with `adding` out += matrix in, on every `step`-th vector. */
INLINE void split_product(const Split *matrix, const Vector *in, Vector *out, long step, int adding, Ahead *ahead) {
    const long rows = 2 * matrix->rows, columns = 2 * matrix->columns;
    for (long row = 0; row < rows; row += 2 * PANEL) {
        const real *entry = matrix->entries + row * matrix->pitch;
        Vector sum[2 * PANEL];
        UNROLLED for (int i = 0; i < 2 * PANEL; i++) sum[i] = (Vector){0};
        for (long j = 0; j < columns; j += 2, entry += 2 * PANEL) {
            if (ahead && j % 4 == 0) fetch(ahead, 2);
            UNROLLED for (int i = 0; i < 2 * PANEL; i++) sum[i] += entry[i] * in[(j + i % 2) * step];
        }
        UNROLLED for (int i = 0; i < 2 * PANEL; i++)
            if (row + i < rows) out[(row + i) * step] = adding ? out[(row + i) * step] + sum[i] : sum[i];
    }
}
