/* A library that is linked to a runtime of its own, as in a Python wheel. */
#include <omp.h>

int team(void) {
    int size = 0;
#pragma omp parallel
#pragma omp single
    size = omp_get_num_threads();
    return size;
}
