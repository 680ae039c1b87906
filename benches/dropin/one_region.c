/* The smallest OpenMP program, to be timed from outside: what starting and ending a runtime costs. */
#include "harness.h"

#include <omp.h>

int main(void) {
    int arrived = 0;
#pragma omp parallel reduction(+ : arrived)
    arrived++;
    CHECK(arrived == omp_get_max_threads());
    print_runtime();
}
