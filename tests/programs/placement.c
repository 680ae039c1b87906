/* Usage: placement LOAD...   (0 gives no hint)
   One outer thread for each load opens teams of two. Prints the two PUs of each, a team to a line. */
#include "check.h"
#include <marcel.h>

int main(int argc, char **argv) {
    enum { SETTLING = 2, ROUNDS = 6 };
    int teams = argc - 1, pu[teams][2];
    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(teams)
    {
        int team = omp_get_thread_num(), load = atoi(argv[1 + team]);
        if (load) marcel_set_load(load);
        for (int round = 0; round < ROUNDS; round++) {
#pragma omp barrier
#pragma omp parallel num_threads(2)
            {
                int *place = &pu[team][omp_get_thread_num()];
                /* While no load changes, nothing moves. */
                if (round > SETTLING) COMPARE(marcel_current_pu(), ==, *place);
                *place = marcel_current_pu();
            }
        }
    }
    for (int team = 0; team < teams; team++) printf("%d %d\n", pu[team][0], pu[team][1]);
}
