/* A team spins on all of its members, while another caller's region takes turns with it. */
#include "check.h"

static atomic_int asleep, is_over;

static void *keep_region_open(void *unused) {
#pragma omp parallel num_threads(2)
    for (asleep++; !is_over;) usleep(1000);
    return unused;
}

int main(void) {
    pthread_t other;
    CHECK(!pthread_create(&other, NULL, keep_region_open, NULL));
    while (asleep < 2) usleep(1000);
    const int threads = 4 * omp_get_num_procs();
    atomic_int arrived = 0;
#pragma omp parallel num_threads(threads)
    for (arrived++; arrived < threads;) continue;
    is_over = true;
    CHECK(!pthread_join(other, NULL));
    COMPARE(arrived, ==, threads);
}
