/* Regions that ask for more than there is. Each prints the number of threads that it got. */
#include "check.h"
#include <sys/resource.h>

/* Caps the threads at THREAD_CAP, if set. The cap spares root, so root first becomes a user
   that has no other process. */
static void cap_threads(void) {
    const char *cap = getenv("THREAD_CAP");
    if (!cap) return;
    if (getuid() == 0) CHECK(!setuid(60000 + getpid() % 5000));
    CHECK(!setrlimit(RLIMIT_NPROC, &(struct rlimit){atoi(cap), atoi(cap)}));
}

static void flat(void) {
    cap_threads();
    printf("%d\n", team_size(omp_get_max_threads()));
}

static void nested(void) {
    atomic_int threads = 0;
    cap_threads();
    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(24)
    threads += team_size(24);
    printf("%d\n", threads);
}

/* Needs a kernel thread for every member. */
static void blocking(void) {
    pthread_barrier_t all;
    cap_threads();
#pragma omp parallel num_threads(24)
    {
#pragma omp single
        pthread_barrier_init(&all, NULL, omp_get_num_threads());
        pthread_barrier_wait(&all);
#pragma omp masked
        printf("%d\n", omp_get_num_threads());
    }
}

/* The team remembers every construct that its slowest member has yet to reach. */
static void straggler(void) {
#pragma omp parallel num_threads(2)
    for (;;) {
        if (omp_get_thread_num() == 1) pause();
#pragma omp single nowait
        work(1);
    }
}

static void absurd_clause(void) { printf("%d\n", team_size(2000000000)); }

static int descend(int levels) {
    int reached = omp_get_level();
    if (levels > 0) {
#pragma omp parallel num_threads(2)
#pragma omp masked filter(omp_get_num_threads() - 1)
        reached = descend(levels - 1);
    }
    return reached;
}

static void deep(void) {
    omp_set_max_active_levels(1000);
    printf("%d\n", descend(1000));
}

SCENARIOS(SCENARIO(flat), SCENARIO(nested), SCENARIO(blocking), SCENARIO(absurd_clause),
          SCENARIO(straggler), SCENARIO(deep))
