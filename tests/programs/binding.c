/* Where bound threads run, and what is said of it. */
#include "check.h"
#include <marcel.h>
#include <sched.h>

/* Prints the PU of each thread of a nest of two levels, whose sizes OMP_NUM_THREADS gives. A policy
   has seen the whole nest only after its first rounds. */
static void print_pus(void) {
#pragma omp parallel
    for (int round = 4; round >= 0; round--) {
#pragma omp barrier
#pragma omp parallel
        if (round == 0) printf("%d\n", marcel_current_pu());
    }
}

/* Thread 0 keeps its place throughout. Thread 1 changes its own once, in the third region. */
static void move_one_thread(void) {
    for (int round = 0; round < 2; round++) {
#pragma omp parallel num_threads(2) proc_bind(close)
        work(1);
    }
    for (int round = 0; round < 2; round++) {
#pragma omp parallel num_threads(2) proc_bind(master)
        work(1);
    }
}

static void threads_are_bound_to_their_places(void) {
#pragma omp parallel
    {
        int cpu;
        cpu_set_t mask;
        COMPARE(omp_get_place_num_procs(omp_get_place_num()), ==, 1);
        omp_get_place_proc_ids(omp_get_place_num(), &cpu);
        CHECK(!sched_getaffinity(0, sizeof mask, &mask));
        CHECK(CPU_COUNT(&mask) == 1 && CPU_ISSET(cpu, &mask));
    }
    printf("%d places for %d threads", omp_get_num_places(), omp_get_max_threads());
}

SCENARIOS(SCENARIO(print_pus), SCENARIO(move_one_thread),
          SCENARIO(threads_are_bound_to_their_places))
