/* Between a vector of unknowns and the rows of a block, for y = factor D T D x + diagonal x.
   See `transforms/embedding.py`. */
#pragma once
#include "ahead.h"

/* Unknowns that follow one another in a row. `scaled` counts the entries of D before them. */
typedef struct { long unknown, column, scaled; } Run;

typedef struct {
    long rows;
    const long *first_run; /* of each row, and one more */
    const Run *runs;       /* and one more */
    const long *scaled;    /* the unknowns at which D is not 1 */
    const double *factors, *diagonal, *x;
    double *y, factor;
} Embedding;

INLINE void wish_rows(Ahead *ahead, const Embedding *e, const double *vector, long row, long count) {
    long start = e->runs[e->first_run[row]].unknown, stop = e->runs[e->first_run[least(row + count, e->rows)]].unknown;
    wish(ahead, vector + start, (stop - start) * sizeof(double), 0, 1);
}

INLINE void scale_run(const Embedding *e, const Run *run, real *values) {
    for (long i = run->scaled; i < run[1].scaled; i++) values[e->scaled[i] - run->unknown] *= e->factors[i];
}

/* One row of D x, with zeros outside the domain and up to `width`. */
static inline void read_row(const Embedding *e, long row, real *restrict values, long width) {
    long done = 0;
    for (const Run *run = e->runs + e->first_run[row]; run < e->runs + e->first_run[row + 1]; run++) {
        const double *x = e->x + run->unknown;
        long count = run[1].unknown - run->unknown;
        for (; done < run->column; done++) values[done] = 0;
        for (long j = 0; j < count; j++) values[done + j] = x[j];
        scale_run(e, run, values + done);
        done += count;
    }
    for (; done < width; done++) values[done] = 0;
}

/* One row of y, from that of T D x, which is overwritten. */
static inline void write_row(const Embedding *e, long row, real *restrict values) {
    const double factor = e->factor;
    for (const Run *run = e->runs + e->first_run[row]; run < e->runs + e->first_run[row + 1]; run++) {
        long first = run->unknown, count = run[1].unknown - first;
        real *part = values + run->column;
        double *y = e->y + first;
        scale_run(e, run, part);
        if (e->diagonal)
            for (long j = 0; j < count; j++) y[j] = factor * part[j] + e->diagonal[first + j] * e->x[first + j];
        else
            for (long j = 0; j < count; j++) y[j] = factor * part[j];
    }
}
