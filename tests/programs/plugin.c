/* A library that uses OpenMP, for a host that does not. */
#include "check.h"

static int number;
#pragma omp threadprivate(number)

int count_threads(void) {
    atomic_int count = 0;
#pragma omp parallel num_threads(4)
    {
        number = omp_get_thread_num();
#pragma omp barrier
        count += number == omp_get_thread_num();
    }
    return count;
}
