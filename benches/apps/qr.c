/* Tiled QR on LAPACKE: each tile below the diagonal is folded into the triangle above it. */
#include "apps.h"
#include "tiles.h"

#include <lapacke.h>
#include <stdlib.h>

/* Reflectors are applied in blocks of this many, which divides every grain. */
enum { BLOCK = 16, LARGEST_SIDE = 128 };

/* Calls a LAPACKE routine that takes a workspace last. */
#define WITH_WORKSPACE(routine, ...)                                                               \
    do {                                                                                           \
        double work[BLOCK * LARGEST_SIDE];                                                         \
        CHECK(routine(LAPACK_COL_MAJOR, __VA_ARGS__, work) == 0);                                  \
    } while (0)

/* A diagonal tile holds both R and reflectors, which different tasks use at once. So the
 * dependence on its reflectors is carried by their block factor t, and that on R by the tile. */
static void submit(struct matrix a, double *block_factors) {
    const int n = a.side;
    for (int k = 0; k < a.tiles; k++) {
        double *pivot = tile_at(a, k, k), *t = &block_factors[k * (a.tiles + 1) * BLOCK * n];
#pragma omp task depend(inout : *pivot) depend(out : *t)
        WITH_WORKSPACE(LAPACKE_dgeqrt_work, n, n, BLOCK, pivot, n, t, BLOCK);
        for (int j = k + 1; j < a.tiles; j++) {
            double *top = tile_at(a, k, j);
#pragma omp task depend(in : *t) depend(inout : *top)
            WITH_WORKSPACE(LAPACKE_dgemqrt_work, 'L', 'T', n, n, n, BLOCK, pivot, n, t, BLOCK, top,
                           n);
        }
        for (int i = k + 1; i < a.tiles; i++) {
            double *v = tile_at(a, i, k);
            t += BLOCK * n;
#pragma omp task depend(inout : *pivot, *v)
            WITH_WORKSPACE(LAPACKE_dtpqrt_work, n, n, 0, BLOCK, pivot, n, v, n, t, BLOCK);
            for (int j = k + 1; j < a.tiles; j++) {
                double *top = tile_at(a, k, j), *bottom = tile_at(a, i, j);
#pragma omp task depend(in : *v) depend(inout : *top, *bottom)
                WITH_WORKSPACE(LAPACKE_dtpmqrt_work, 'L', 'T', n, n, n, 0, BLOCK, v, n, t, BLOCK,
                               top, n, bottom, n);
            }
        }
    }
}

struct timing qr(long side) {
    CHECK(side % BLOCK == 0 && side <= LARGEST_SIDE);
    struct matrix a = new_matrix(quick ? 256 : 640, side, dominant_entry, false);
    double *block_factors = allocate(a.tiles * a.tiles * BLOCK * side, sizeof *block_factors);
    /* Q is orthogonal, so AᵀA = RᵀR. */
    double *expected = probe(a, (struct factor){WHOLE, true}, (struct factor){WHOLE, false});
    double start = now();
#pragma omp parallel
#pragma omp single
    submit(a, block_factors);
    struct timing timing = since(start, 1);
    check_probes(a, expected,
                 probe(a, (struct factor){UPPER, true}, (struct factor){UPPER, false}));
    free(block_factors);
    free_matrix(a);
    return timing;
}
