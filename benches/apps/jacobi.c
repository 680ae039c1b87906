/* Blocked Jacobi sweeps between two grids, all submitted at once, sweep after sweep. */
#include "apps.h"

#include <stdlib.h>
#include <string.h>

enum { SWEEPS = 12 };

/* Relaxes the square whose first point is at `from` and `to`, in grids of the given width. */
static void relax(const double *restrict from, double *restrict to, long side, long width) {
    for (long i = 0; i < side; i++, from += width, to += width) {
#pragma omp simd
        for (long j = 0; j < side; j++)
            to[j] = 0.25 * (from[j - width] + from[j - 1] + from[j + 1] + from[j + width]);
    }
}

/* Two grids of n × n points inside a fixed border, one after the other. */
static double *new_grids(long n) {
    long points = (n + 2) * (n + 2);
    double *grids = allocate(2 * points, sizeof *grids);
    for (long p = 0; p < points; p++) grids[p] = grids[points + p] = churn(p, 2) >> 54;
    return grids;
}

/* The first interior point of the grid that a sweep reads. */
static double *source(double *grids, long n, int sweep) {
    return grids + sweep % 2 * (n + 2) * (n + 2) + (n + 2) + 1;
}

/* A tile is named by its first point; beyond an edge that of the border stands in. */
static void submit(double *grids, long n, long side) {
    const long width = n + 2;
    for (int sweep = 0; sweep < SWEEPS; sweep++) {
        for (long i = 0; i < n; i += side) {
            for (long j = 0; j < n; j += side) {
                double *from = source(grids, n, sweep) + i * width + j;
                double *to = source(grids, n, sweep + 1) + i * width + j;
#pragma omp task depend(in : from[0], from[(i ? -side : -1) * width], from[side * width],          \
                            from[j ? -side : -1], from[side]) depend(out : *to)
                relax(from, to, side, width);
            }
        }
    }
}

struct timing jacobi(long side) {
    const long n = quick ? 384 : 1024;
    static double *expected;
    if (!expected) {
        expected = new_grids(n);
        for (int sweep = 0; sweep < SWEEPS; sweep++)
            relax(source(expected, n, sweep), source(expected, n, sweep + 1), n, n + 2);
    }

    double *grids = new_grids(n);
    double start = now();
#pragma omp parallel
#pragma omp single
    submit(grids, n, side);
    struct timing timing = since(start, 1);
    CHECK(memcmp(grids, expected, 2 * (n + 2) * (n + 2) * sizeof *grids) == 0);
    free(grids);
    return timing;
}
