/* Steps in which threads wait for each other, through the runtime or behind its back. */
#include "stress.h"
#include <sched.h>

static void increment(struct step *step, bool pause) {
    long before = step->guarded;
    work(30);
    if (pause) sched_yield();
    step->guarded = before + 1;
}

long locks(struct step *step, uint64_t random) {
    int rounds = below(&random, 30), kind = below(&random, step->limits.global_locks ? 6 : 4);
    for (int round = 0; round < rounds; round++) {
        bool pause = below(&random, 64) == 0;
        switch (kind) {
        case 0:
            if (!omp_test_lock(&step->lock)) omp_set_lock(&step->lock);
            increment(step, pause);
            omp_unset_lock(&step->lock);
            break;
        case 1:
            omp_set_nest_lock(&step->nest_lock);
            COMPARE(omp_test_nest_lock(&step->nest_lock), ==, 2);
            omp_unset_nest_lock(&step->nest_lock);
            increment(step, pause);
            omp_unset_nest_lock(&step->nest_lock);
            break;
        case 2:
            CHECK(!pthread_mutex_lock(&step->mutex));
            increment(step, pause);
            CHECK(!pthread_mutex_unlock(&step->mutex));
            break;
        case 3: /* the holder waits in the runtime while others wait for it in the kernel */
            CHECK(!pthread_mutex_lock(&step->mutex));
            if (pause) COMPARE(team_size(2), ==, 2);
            increment(step, false);
            CHECK(!pthread_mutex_unlock(&step->mutex));
            break;
        case 4:
#pragma omp critical
            increment(step, pause);
            break;
        default:
#pragma omp critical(named)
            increment(step, pause);
        }
    }
    return rounds * omp_get_num_threads();
}

long spinning(struct step *step, uint64_t random) {
    bool politely = below(&random, 2);
    step->arrived++;
    while (step->arrived < omp_get_num_threads())
        if (politely) sched_yield();
    return 0;
}

long blocking(struct step *step, uint64_t random) {
    if (below(&random, omp_get_num_threads()) == omp_get_thread_num())
        CHECK(!usleep(below(&random, 3000)));
    step->sum += pthread_barrier_wait(&step->barrier) == PTHREAD_BARRIER_SERIAL_THREAD;
    return 1;
}
