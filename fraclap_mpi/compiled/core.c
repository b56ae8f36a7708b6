/* The core of the low-rank term: a sum of Kronecker products of small matrices that keep parity. */
#include "parity.h"

/* The factors along each axis. In 2D the first has no rows. */
typedef struct { Split first, middle, last; } Term;

/* total += Σ (first ⊗ middle ⊗ last) moments. Each plane of `moments` is `side` rows of `side` reals,
   and one vector more so that planes do not meet in the cache. Those of `total` are transposed.
   `spare` has two planes more than they. */
void combine_terms(const Term *term, long count, long side, const Vector *moments, Vector *total, Vector *spare) {
    const long row = side / LANES, plane = side * row + 1;
    Vector *mixed = spare, *flipped = spare + plane, *first = spare + 2 * plane;
    for (const Term *end = term + count; term < end; term++) {
        const long planes = term->first.rows ? 2 * term->first.rows : 1;
        const long rows = 2 * term->middle.rows, columns = 2 * term->last.rows;
        const long across = (columns + LANES - 1) / LANES, down = (rows + LANES - 1) / LANES;
        if (planes > 1)
            for (long j = 0; j < rows; j++)
                for (long k = j * row; k < j * row + across; k++) split_product(&term->first, moments + k, first + k, plane, 0, NULL);
        for (long i = 0; i < planes; i++) {
            const Vector *in = planes > 1 ? first + i * plane : moments;
            for (long k = 0; k < across; k++) split_product(&term->middle, in + k, mixed + k, row, 0, NULL);
            for (long j = 0; j < down; j++)
                for (long k = 0; k < across; k++)
                    transpose(mixed + j * LANES * row + k, row, rows - j * LANES, flipped + k * LANES * row + j, row, LANES);
            for (long j = 0; j < down; j++) split_product(&term->last, flipped + j, total + i * plane + j, row, 1, NULL);
        }
    }
}
