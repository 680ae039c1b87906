/* Built with a leak checker, which must find nothing in the teams that the runtime keeps. */
#include "check.h"

int main(void) {
    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(3)
    {
#pragma omp task depend(out : errno)
        COMPARE(team_size(2), ==, 2);
    }
}
