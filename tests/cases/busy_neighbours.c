/* Threads that keep waking each other, and threads that yield, leave room for the one they await. */
#include <omp.h>
#include <sched.h>
#include <stdatomic.h>

enum { THREADS = 9 };

int main(void) {
    omp_set_max_active_levels(2);
    for (int awaited = 0; awaited < THREADS; awaited += 2) {
        atomic_int started = 0, released = 0;
#pragma omp parallel num_threads(THREADS)
        {
            started++;
            if (omp_get_thread_num() == awaited) {
                while (started < omp_get_num_threads()) sched_yield();
                released = 1;
            }
            while (!released && omp_get_thread_num() % 2) sched_yield();
            while (!released) {
#pragma omp parallel num_threads(2)
                if (omp_get_thread_num() == 0)
                    for (volatile int i = 0; i < 5000 * awaited; i++) continue;
            }
        }
        if (started != THREADS) return 1;
    }
    return 0;
}
