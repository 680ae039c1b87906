#include <stddef.h>

/* Adds up term(0) to term(count - 1), on a team of four. */
size_t openmp_sum(size_t count, size_t (*term)(size_t)) {
    size_t sum = 0;
#pragma omp parallel for num_threads(4) schedule(dynamic) reduction(+ : sum)
    for (size_t n = 0; n < count; n++)
        sum += term(n);
    return sum;
}
