#include "apps.h"

/* From coarse, where the runtime hardly counts, to fine, where it dominates. */
#define GRAINS(app, coarse, medium, fine)                                                          \
    {#app "/" #coarse, app, coarse}, {#app "/" #medium, app, medium}, {#app "/" #fine, app, fine}

static const struct bench_case CASES[] = {
    GRAINS(lu_taskwait, 64, 16, 8), GRAINS(lu_depend, 64, 16, 8), GRAINS(sparse_lu, 64, 16, 8),
    GRAINS(cholesky, 128, 32, 16),  GRAINS(qr, 128, 32, 16),      GRAINS(jacobi, 128, 32, 16),
    GRAINS(planes, 64, 16, 4),      GRAINS(nqueens, 3, 5, 12),    GRAINS(tree_search, 1024, 128, 16),
};

int main(int argc, char **argv) { return RUN_CASES(argc, argv, CASES); }
