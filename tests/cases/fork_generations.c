/* After fork, parent and child both have full teams, nested ones and tasks. */
#include "check.h"

static void use_everything(void) {
    atomic_int threads = 0;
#pragma omp parallel num_threads(5)
#pragma omp task
    threads += team_size(3);
    COMPARE(threads, ==, 15);
}

static void descend(int generations) {
    use_everything();
    for (int sibling = 0; generations > 0 && sibling < 2; sibling++) {
        pid_t child = fork();
        descend(child == 0 ? generations - 1 : 0);
        if (child == 0) exit(0);
        reap(child);
    }
}

int main(void) {
    omp_set_max_active_levels(2);
    descend(3);
}
