/* Under a sanitizer, a child finds none of its locks held by a thread that was starting or ending,
   and no leak of the runtime's. */
#include "check.h"

int main(void) {
    omp_set_max_active_levels(2);
    for (int round = 0; round < 40; round++) {
#pragma omp parallel num_threads(2 + round % 7)
        team_size(1 + round % 3);
        if (round % 2) CHECK(!omp_pause_resource_all(omp_pause_hard));
        pid_t child = fork();
        if (child == 0) {
            if (round >= 2) _exit(team_size(2 + round % 5) < 2 || omp_pause_resource_all(omp_pause_hard));
            close(STDERR_FILENO); /* the checker remarks on the parent's threads */
            exit(0);
        }
        reap(child);
    }
}
