#include "tiles.h"

#include <math.h>
#include <stdlib.h>

/* Scattered over [-0.5, 0.5). */
static double noise(int i, int j) {
    return (churn((unsigned long)i << 32 | j, 3) >> 40) * 0x1p-24 - 0.5;
}

double dominant_entry(int i, int j, int n) { return noise(i, j) + (i == j ? n : 0); }

double symmetric_entry(int i, int j, int n) {
    return i < j ? dominant_entry(j, i, n) : dominant_entry(i, j, n);
}

double *tile_at(struct matrix a, int i, int j) { return a.tile[i * a.tiles + j]; }

double *filled_tile(struct matrix a, int i, int j) {
    double **tile = &a.tile[i * a.tiles + j];
    if (!*tile) *tile = allocate(a.side * a.side, sizeof **tile);
    return *tile;
}

/* A band, and a lattice whose rows and columns fill in as elimination goes on. */
static bool in_sparse_pattern(int i, int j) {
    return abs(i - j) <= 1 || (i % 3 == 0 && j % 3 == 0);
}

struct matrix new_matrix(int order, int side, entry_function *entry, bool sparse) {
    CHECK(order % side == 0);
    struct matrix a = {order / side, side, NULL};
    a.tile = allocate(a.tiles * a.tiles, sizeof *a.tile);
    for (int i = 0; i < a.tiles; i++) {
        for (int j = 0; j < a.tiles; j++) {
            if (sparse && !in_sparse_pattern(i, j)) continue;
            double *tile = filled_tile(a, i, j);
            for (int c = 0; c < side; c++)
                for (int r = 0; r < side; r++)
                    tile[c * side + r] = entry(i * side + r, j * side + c, order);
        }
    }
    return a;
}

void free_matrix(struct matrix a) {
    for (int t = 0; t < a.tiles * a.tiles; t++) free(a.tile[t]);
    free(a.tile);
}

static double masked(enum part part, int i, int j, double value) {
    if (part == WHOLE) return value;
    if (i == j) return part == UNIT_LOWER ? 1 : value;
    return (i < j) == (part == UPPER) ? value : 0;
}

/* Consumes x. */
static double *multiply(struct matrix a, struct factor factor, double *x) {
    double *y = allocate(a.tiles * a.side, sizeof *y);
    for (int t = 0; t < a.tiles * a.tiles; t++) {
        const double *entry = a.tile[t];
        if (!entry) continue;
        int top = t / a.tiles * a.side, left = t % a.tiles * a.side;
        for (int j = left; j < left + a.side; j++) {
            for (int i = top; i < top + a.side; i++) {
                double value = masked(factor.part, i, j, *entry++);
                y[factor.transposed ? j : i] += value * x[factor.transposed ? i : j];
            }
        }
    }
    free(x);
    return y;
}

static double *fixed_vector(struct matrix a) {
    double *x = allocate(a.tiles * a.side, sizeof *x);
    for (int i = 0; i < a.tiles * a.side; i++) x[i] = 1 + noise(i, 0);
    return x;
}

double *probe(struct matrix a, struct factor left, struct factor right) {
    return multiply(a, left, multiply(a, right, fixed_vector(a)));
}

void check_probes(struct matrix a, double *expected, double *found) {
    for (int i = 0; i < a.tiles * a.side; i++)
        CHECK(fabs(found[i] - expected[i]) <= 1e-12 * fabs(expected[i]));
    free(expected);
    free(found);
}

struct timing factorise(struct matrix a, void (*submit)(struct matrix), struct factor left,
                        struct factor right) {
    double *expected = multiply(a, (struct factor){WHOLE, false}, fixed_vector(a));
    double start = now();
#pragma omp parallel
#pragma omp single
    submit(a);
    struct timing timing = since(start, 1);
    check_probes(a, expected, probe(a, left, right));
    free_matrix(a);
    return timing;
}
