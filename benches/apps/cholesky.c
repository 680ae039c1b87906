/* Tiled Cholesky on OpenBLAS, which runs each call on one thread inside a parallel region. */
#include "apps.h"
#include "tiles.h"

#include <cblas.h>
#include <lapacke.h>

static void submit(struct matrix a) {
    const int n = a.side;
    for (int k = 0; k < a.tiles; k++) {
        double *pivot = tile_at(a, k, k);
#pragma omp task depend(inout : *pivot)
        CHECK(LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'L', n, pivot, n) == 0);
        for (int i = k + 1; i < a.tiles; i++) {
            double *l = tile_at(a, i, k);
#pragma omp task depend(in : *pivot) depend(inout : *l)
            cblas_dtrsm(CblasColMajor, CblasRight, CblasLower, CblasTrans, CblasNonUnit, n, n, 1,
                        pivot, n, l, n);
        }
        for (int i = k + 1; i < a.tiles; i++) {
            double *l = tile_at(a, i, k), *diagonal = tile_at(a, i, i);
#pragma omp task depend(in : *l) depend(inout : *diagonal)
            cblas_dsyrk(CblasColMajor, CblasLower, CblasNoTrans, n, n, -1, l, n, 1, diagonal, n);
            for (int j = k + 1; j < i; j++) {
                double *above = tile_at(a, j, k), *target = tile_at(a, i, j);
#pragma omp task depend(in : *l, *above) depend(inout : *target)
                cblas_dgemm(CblasColMajor, CblasNoTrans, CblasTrans, n, n, n, -1, l, n, above, n, 1,
                            target, n);
            }
        }
    }
}

struct timing cholesky(long side) {
    struct matrix a = new_matrix(quick ? 384 : 1024, side, symmetric_entry, false);
    return factorise(a, submit, (struct factor){LOWER, false}, (struct factor){LOWER, true});
}
