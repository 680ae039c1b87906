/* Blocked LU without pivoting: dense by taskwait, and dense or sparse by dependences. */
#include "apps.h"
#include "tiles.h"

/* y -= factor·x over rows from..n. */
static void subtract(double *restrict y, double factor, const double *restrict x, int from, int n) {
#pragma omp simd
    for (int r = from; r < n; r++) y[r] -= factor * x[r];
}

static void factor_diagonal(double *a, int n) {
    for (int k = 0; k < n; k++) {
        for (int r = k + 1; r < n; r++) a[k * n + r] /= a[k * n + k];
        for (int c = k + 1; c < n; c++) subtract(&a[c * n], a[c * n + k], &a[k * n], k + 1, n);
    }
}

/* a = L⁻¹·a, for a tile to the right of the diagonal. */
static void solve_row(const double *lu, double *a, int n) {
    for (int c = 0; c < n; c++)
        for (int k = 0; k < n; k++) subtract(&a[c * n], a[c * n + k], &lu[k * n], k + 1, n);
}

/* a = a·U⁻¹, for a tile below the diagonal. */
static void solve_column(const double *lu, double *a, int n) {
    for (int c = 0; c < n; c++) {
        for (int k = 0; k < c; k++) subtract(&a[c * n], lu[c * n + k], &a[k * n], 0, n);
        for (int r = 0; r < n; r++) a[c * n + r] /= lu[c * n + c];
    }
}

/* a -= l·u. */
static void update(const double *l, const double *u, double *a, int n) {
    for (int c = 0; c < n; c++)
        for (int k = 0; k < n; k++) subtract(&a[c * n], u[c * n + k], &l[k * n], 0, n);
}

static void by_taskwait(struct matrix a) {
    const int n = a.side;
    for (int k = 0; k < a.tiles; k++) {
        double *pivot = tile_at(a, k, k);
        factor_diagonal(pivot, n);
        for (int i = k + 1; i < a.tiles; i++) {
            double *u = tile_at(a, k, i), *l = tile_at(a, i, k);
#pragma omp task
            solve_row(pivot, u, n);
#pragma omp task
            solve_column(pivot, l, n);
        }
#pragma omp taskwait
        for (int i = k + 1; i < a.tiles; i++) {
            for (int j = k + 1; j < a.tiles; j++) {
                double *l = tile_at(a, i, k), *u = tile_at(a, k, j), *target = tile_at(a, i, j);
#pragma omp task
                update(l, u, target, n);
            }
        }
#pragma omp taskwait
    }
}

/* Absent tiles get no task; the producer creates those that fill in. */
static void by_dependences(struct matrix a) {
    const int n = a.side;
    for (int k = 0; k < a.tiles; k++) {
        double *pivot = tile_at(a, k, k);
#pragma omp task depend(inout : *pivot)
        factor_diagonal(pivot, n);
        for (int i = k + 1; i < a.tiles; i++) {
            double *u = tile_at(a, k, i), *l = tile_at(a, i, k);
            if (u) {
#pragma omp task depend(in : *pivot) depend(inout : *u)
                solve_row(pivot, u, n);
            }
            if (l) {
#pragma omp task depend(in : *pivot) depend(inout : *l)
                solve_column(pivot, l, n);
            }
        }
        for (int i = k + 1; i < a.tiles; i++) {
            double *l = tile_at(a, i, k);
            for (int j = k + 1; l && j < a.tiles; j++) {
                double *u = tile_at(a, k, j);
                if (!u) continue;
                double *target = filled_tile(a, i, j);
#pragma omp task depend(in : *l, *u) depend(inout : *target)
                update(l, u, target, n);
            }
        }
    }
}

static struct timing factor(void (*submit)(struct matrix), int order, int side, bool sparse) {
    struct matrix a = new_matrix(quick ? order / 2 : order, side, dominant_entry, sparse);
    return factorise(a, submit, (struct factor){UNIT_LOWER, false}, (struct factor){UPPER, false});
}

struct timing lu_taskwait(long side) { return factor(by_taskwait, 512, side, false); }

struct timing lu_depend(long side) { return factor(by_dependences, 512, side, false); }

struct timing sparse_lu(long side) { return factor(by_dependences, 768, side, true); }
