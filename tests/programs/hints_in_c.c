/* Prints whether the runtime knows the caller's PU. */
#include <marcel.h>
#include <stdio.h>

int main(void) {
#pragma omp parallel num_threads(2)
    marcel_set_load(3);
    puts(marcel_current_pu() >= 0 ? "T" : "F");
}
