/* Usage: mkl WORKLOAD ROUNDS. Checks MKL's results, and prints the seconds that the rounds took. */
#include "check.h"
#include <complex.h>
#include <math.h>
#include <mkl.h>

/* Multiplies matrices of small integers, so the sums are exact. */
static double multiply(int rounds) {
    enum { N = 600 };
    double *a = malloc(3 * sizeof(double[N][N])), *b = a + N * N, *c = b + N * N, start = 0;
    uint64_t random = 1;
    CHECK(a);
    for (int i = 0; i < 2 * N * N; i++) a[i] = below(&random, 10);
    /* The first round starts the threads. */
    for (int round = 0; round <= rounds; round++) {
        if (round == 1) start = omp_get_wtime();
        cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, N, N, N, 1, a, N, b, N, 0, c, N);
    }
    double seconds = omp_get_wtime() - start;
    for (int i = 0; i < N; i++)
        for (int j = i % 37; j < N; j += 37) {
            double sum = 0;
            for (int k = 0; k < N; k++) sum += a[i * N + k] * b[k * N + j];
            CHECK(c[i * N + j] == sum);
        }
    free(a);
    return seconds;
}

/* The transform of a plane wave is one peak. */
static double transform(int rounds) {
    enum { N = 512, ROW = 5, COLUMN = 401 };
    double complex *in = malloc(2 * sizeof(double complex[N][N])), *out = in + N * N;
    DFTI_DESCRIPTOR_HANDLE plan;
    MKL_LONG sizes[] = {N, N};
    double start = 0;
    CHECK(in);
    for (int i = 0; i < N * N; i++) in[i] = cexp(2 * M_PI * I * ((i / N * ROW + i % N * COLUMN) % N) / N);
    CHECK(!DftiCreateDescriptor(&plan, DFTI_DOUBLE, DFTI_COMPLEX, 2, sizes));
    CHECK(!DftiSetValue(plan, DFTI_PLACEMENT, DFTI_NOT_INPLACE) && !DftiCommitDescriptor(plan));
    for (int round = 0; round <= rounds; round++) {
        if (round == 1) start = omp_get_wtime();
        CHECK(!DftiComputeForward(plan, in, out));
    }
    double seconds = omp_get_wtime() - start;
    for (int i = 0; i < N * N; i++) CHECK(cabs(out[i] - (i == ROW * N + COLUMN ? N * N : 0)) < 1e-6);
    DftiFreeDescriptor(&plan);
    free(in);
    return seconds;
}

int main(int argc, char **argv) {
    CHECK(argc == 3);
    double (*workload)(int) = strstr(argv[1], "dgemm") ? multiply : transform, seconds = 0;
    int rounds = atoi(argv[2]);
    mkl_set_dynamic(0);
    if (strstr(argv[1], "nested")) {
        omp_set_max_active_levels(2);
#pragma omp parallel num_threads(2) reduction(max : seconds)
        {
            mkl_set_num_threads_local(2);
            seconds = workload(rounds);
        }
    } else {
        seconds = workload(rounds);
    }
    printf("%f\n", seconds);
}
