/* Usage: dgemm ROUNDS. Multiplies matrices of small integers on OpenBLAS, so the sums are exact. */
#include "check.h"
#include <cblas.h>

enum { N = 1000 };
static double a[N * N], b[N * N], c[N * N];

int main(int argc, char **argv) {
    uint64_t random = 1, digest = 0;
    CHECK(argc == 2 && openblas_get_parallel() == OPENBLAS_OPENMP);
    openblas_set_num_threads(omp_get_max_threads());
    for (int i = 0; i < N * N; i++) a[i] = below(&random, 10), b[i] = below(&random, 10);
    for (int round = 0; round < atoi(argv[1]); round++)
        cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, N, N, N, 1, a, N, b, N, 1, c, N);
    for (int i = 0; i < N * N; i++) digest = digest * 31 + (uint64_t)c[i];
    printf("%lx\n", digest);
}
