/* A thread opens teams from two depths of inactive regions in turn, while another caller does too. */
#include "check.h"

static void work_for(double seconds) {
    for (double start = omp_get_wtime(); omp_get_wtime() - start < seconds;) continue;
}

static void *alternate(void *unused) {
    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(2)
    for (int round = 0; round < 60; round++) {
        int size = 2 + round % 2;
        COMPARE(team_size(size), ==, size);
        work_for(0.001);
#pragma omp parallel num_threads(1)
        COMPARE(team_size(size), ==, size);
        COMPARE(team_size(size), ==, size);
    }
    return unused;
}

int main(void) {
    pthread_t other;
    CHECK(!pthread_create(&other, NULL, alternate, NULL));
    alternate(NULL);
    CHECK(!pthread_join(other, NULL));
}
