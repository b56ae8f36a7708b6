/* The sweeps of the V-cycle in `operators/multilevel.py`, which fills the halos between them.
   Every grid has three axes here. Those that it lacks come first, with one point and no halo. */
#include "embedding.h"

typedef struct {
    long planes, rows, columns;       /* without the halo */
    long plane_step, row_step;        /* 0 for an axis that is lacking */
    long plane_odd, row_odd, column_odd; /* whether the block starts at an odd index */
    real *rhs, *solution, *work, *spare; /* `spare` is one row */
    const real *smoother, *damping;
    double kept, coarsening;
} Level;

#define EACH_ROW(level) \
    for (long i = 0; i < (level)->planes; i++) \
        for (long j = 0; j < (level)->rows; j++)
#define EACH_COLUMN(count) _Pragma("omp simd") for (long k = 0; k < (count); k++)

/* The first point of a row. Indices of -1 reach the halo. */
INLINE long start_of(const Level *level, long i, long j) {
    return (i + 1) * level->plane_step + (j + 1) * level->row_step + 1;
}

/* out = the sum over each point's neighbours, for the row that starts at x. */
INLINE void neighbours(const Level *level, const real *x, real *out) {
    const long n = level->columns, row = level->row_step, plane = level->plane_step;
    if (plane) EACH_COLUMN(n) out[k] = x[k - 1] + x[k + 1] + x[k - row] + x[k + row] + x[k - plane] + x[k + plane];
    else if (row) EACH_COLUMN(n) out[k] = x[k - 1] + x[k + 1] + x[k - row] + x[k + row];
    else EACH_COLUMN(n) out[k] = x[k - 1] + x[k + 1];
}

/* The first sweep, from zero. The finest level is given the unknowns, to read its right-hand side from. */
void presmooth(const Level *level, const Embedding *unknowns) {
    const long n = level->columns;
    EACH_ROW(level) {
        const long at = start_of(level, i, j);
        real *x = level->solution + at, *rhs = level->rhs + at;
        const real *smoother = level->smoother + at;
        if (unknowns) read_row(unknowns, i * level->rows + j, rhs, n);
        EACH_COLUMN(n) x[k] = smoother[k] * rhs[k];
    }
}

/* The damped residual after the first sweep, in `work`. */
void find_residual(const Level *level) {
    const long n = level->columns;
    const real kept = level->kept;
    EACH_ROW(level) {
        const long at = start_of(level, i, j);
        const real *rhs = level->rhs + at, *damping = level->damping + at;
        real *residual = level->work + at, *sum = level->spare;
        neighbours(level, level->solution + at, sum);
        EACH_COLUMN(n) residual[k] = (sum[k] + kept * rhs[k]) * damping[k];
    }
}

INLINE real weighted(const real *x, long step) { return x[-step] + 2 * x[0] + x[step]; }

/* Full weighting of `work`, into the coarse right-hand side. */
void restrict_residual(const Level *fine, const Level *coarse) {
    const long n = coarse->columns, row = fine->row_step, plane = fine->plane_step;
    const real factor = fine->coarsening;
    if (n) EACH_ROW(coarse) {
        const real *r = fine->work + start_of(fine, 2 * i + 1 - fine->plane_odd, 2 * j + 1 - fine->row_odd) - fine->column_odd;
        real *sum = fine->spare, *rhs = coarse->rhs + start_of(coarse, i, j);
        if (plane)
            EACH_COLUMN(2 * n + 1) sum[k] = weighted(r + k - plane, row) + 2 * weighted(r + k, row) + weighted(r + k + plane, row);
        else if (row) EACH_COLUMN(2 * n + 1) sum[k] = weighted(r + k, row);
        else EACH_COLUMN(2 * n + 1) sum[k] = r[k];
        EACH_COLUMN(n) rhs[k] = factor * weighted(sum + 2 * k + 1, 1);
    }
}

/* Add the damped interpolant of the coarse level's answer, which is in its `work`. */
void add_correction(const Level *fine, const Level *coarse) {
    const long n = fine->columns, count = coarse->columns + 1;
    EACH_ROW(fine) {
        /* A fine point lies between two coarse ones, or on one, which then counts twice. */
        const long p = i + fine->plane_odd, q = j + fine->row_odd, at = start_of(fine, i, j);
        const real *a = coarse->work + start_of(coarse, (p + 1) / 2 - 1, (q + 1) / 2 - 1) - 1;
        const real *b = a + (q % 2 ? 0 : coarse->row_step);
        const long plane = p % 2 ? 0 : coarse->plane_step;
        const real *damping = fine->damping + at;
        real *mean = coarse->spare, *finer = fine->spare, *x = fine->solution + at;
        EACH_COLUMN(count + 1) mean[k] = (a[k] + b[k] + a[k + plane] + b[k + plane]) / 4;
        EACH_COLUMN(count) {
            finer[2 * k] = (mean[k] + mean[k + 1]) / 2;
            finer[2 * k + 1] = mean[k + 1];
        }
        finer += fine->column_odd;
        EACH_COLUMN(n) x[k] += damping[k] * finer[k];
    }
}

/* The last sweep, into `work`, or on the finest level into the unknowns. */
void postsmooth(const Level *level, const Embedding *unknowns) {
    const long n = level->columns;
    const real kept = level->kept;
    EACH_ROW(level) {
        const long at = start_of(level, i, j);
        const real *x = level->solution + at, *rhs = level->rhs + at, *smoother = level->smoother + at;
        real *sum = level->spare, *out = unknowns ? sum : level->work + at;
        neighbours(level, x, sum);
        EACH_COLUMN(n) out[k] = kept * x[k] + smoother[k] * (sum[k] + rhs[k]);
        if (unknowns) write_row(unknowns, i * level->rows + j, out);
    }
}
