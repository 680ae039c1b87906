/* Usage: fft ROUNDS. Transforms a cube there and back on FFTW, and prints a digest of its bits. */
#include "check.h"
#include <fftw3.h>

enum { N = 96, CELLS = N * N * N };

int main(int argc, char **argv) {
    uint64_t random = 1, digest = 0;
    CHECK(argc == 2 && fftw_init_threads());
    fftw_plan_with_nthreads(omp_get_max_threads());
    fftw_complex *cube = fftw_alloc_complex(CELLS);
    fftw_plan there = fftw_plan_dft_3d(N, N, N, cube, cube, FFTW_FORWARD, FFTW_ESTIMATE);
    fftw_plan back = fftw_plan_dft_3d(N, N, N, cube, cube, FFTW_BACKWARD, FFTW_ESTIMATE);
    double *parts = *cube;
    for (int i = 0; i < 2 * CELLS; i++) parts[i] = below(&random, 100);
    for (int round = 0; round < atoi(argv[1]); round++) {
        fftw_execute(there);
        fftw_execute(back);
#pragma omp parallel for
        for (int i = 0; i < 2 * CELLS; i++) parts[i] /= CELLS;
    }
    for (size_t i = 0; i < CELLS * sizeof *cube; i++) digest = digest * 31 + ((uint8_t *)cube)[i];
    printf("%lx\n", digest);
}
