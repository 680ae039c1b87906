/* Prints the PU of each thread of a team of four, but for thread 0, which is the caller's own. */
#include <omp.h>
#include <stdio.h>

#include "marcel.h"

int main(void)
{
    int pus[4];
#pragma omp parallel num_threads(4)
    pus[omp_get_thread_num()] = marcel_current_pu();
    printf("%d %d %d\n", pus[1], pus[2], pus[3]);
}
