/* The caller is thread 0 throughout, and returns on its own kernel thread with its own CPU mask. */
#include "check.h"
#include <sched.h>

static __thread bool is_caller;

static DISTINCT pthread_t fresh_self(void) { return pthread_self(); }

static void *open_regions(void *unused) {
    pthread_t self = fresh_self();
    pid_t kernel_thread = gettid();
    cpu_set_t mask, now;
    pthread_mutex_t owned = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
    CHECK(!sched_getaffinity(0, sizeof mask, &mask));
    is_caller = true;
    omp_set_max_active_levels(2);
    for (int size = 1; size <= 24; size++) {
        CHECK(!pthread_mutex_lock(&owned));
#pragma omp parallel num_threads(size)
#pragma omp parallel num_threads(1 + size % 3)
        {
            bool first = omp_get_ancestor_thread_num(1) + omp_get_thread_num() == 0;
            for (int i = 0; i < 5; i++) {
                CHECK(is_caller == first && (fresh_self() == self) == first);
#pragma omp barrier
            }
            if (first) CHECK(!pthread_mutex_unlock(&owned));
        }
        COMPARE(gettid(), ==, kernel_thread);
        CHECK(!sched_getaffinity(0, sizeof now, &now) && CPU_EQUAL(&mask, &now));
    }
    return unused;
}

int main(void) {
    pthread_t other;
    open_regions(NULL);
    CHECK(!pthread_create(&other, NULL, open_regions, NULL));
    open_regions(NULL);
    CHECK(!pthread_join(other, NULL));
}
