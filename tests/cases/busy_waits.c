/* Threads that spin on each other without calling the runtime all advance, at two levels. */
#include "check.h"

static void take_turns(atomic_int *turn, int laps) {
    int size = omp_get_num_threads(), rank = size - 1 - omp_get_thread_num();
    for (int lap = 0; lap < laps; lap++) {
        while (*turn != lap * size + rank) {}
        ++*turn;
        if (lap % 2) { /* thread 0 comes last, and may find its kernel thread taken by a spinner */
#pragma omp barrier
        }
    }
}

int main(void) {
    atomic_int flat = 0, outer = 0;
#pragma omp parallel num_threads(10)
    take_turns(&flat, 4);
    COMPARE(flat, ==, 40);

    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(3)
    {
        atomic_int inner = 0;
#pragma omp parallel num_threads(3)
        take_turns(&inner, 3);
        COMPARE(inner, ==, 9);
        take_turns(&outer, 2);
    }
    COMPARE(outer, ==, 6);
}
