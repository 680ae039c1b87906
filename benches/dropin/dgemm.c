/* OpenBLAS's own parallel dgemm, whose threads spin on each other's flags. */
#include "harness.h"

#include <cblas.h>
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>

/* Entries are small integers, so that the product is exact in any order of summation. */
static double *new_operand(long n, unsigned long seed) {
    double *a = allocate(n * n, sizeof *a);
    for (long i = 0; i < n * n; i++) a[i] = churn(seed + i, 2) >> 61;
    return a;
}

static struct timing dgemm(long threads_per_core) {
    const long n = quick ? 256 : 1024;
    CHECK(openblas_get_parallel() == OPENBLAS_OPENMP);
    double *a = new_operand(n, 0), *b = new_operand(n, n * n), *c = allocate(n * n, sizeof *c);
    omp_set_num_threads(threads_per_core * omp_get_num_procs());

    double start = now();
    cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, n, n, n, 1, a, n, b, n, 0, c, n);
    struct timing timing = since(start, 1);

    if (openblas_get_num_threads() != omp_get_max_threads())
        printf("note OpenBLAS is limited to %d threads\n", openblas_get_num_threads());
    /* One entry of each row and of each column. */
    for (long i = 0; i < n; i++) {
        long j = 37 * i % n;
        double expected = 0;
        for (long k = 0; k < n; k++) expected += a[i * n + k] * b[k * n + j];
        CHECK(c[i * n + j] == expected);
    }
    free(a);
    free(b);
    free(c);
    return timing;
}

static const struct bench_case CASES[] = {{"dgemm", dgemm, 1}, {"dgemm_x4", dgemm, 4}};

int main(int argc, char **argv) { return RUN_CASES(argc, argv, CASES); }
