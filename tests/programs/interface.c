/* Entry points that GCC 12 never calls, called as older and newer compilers do, and corners that
   its test suite leaves out. */
#include "check.h"
#include <dlfcn.h>
#include <marcel.h>

/* GCC 12's library, which this program links against, lacks the newer names. */
#define NEWER(result, name, version, ...) \
    result (*name)(__VA_ARGS__) = dlvsym(RTLD_DEFAULT, #name, version); \
    CHECK(name)

void GOMP_parallel_start(void (*)(void *), void *, unsigned);
void GOMP_parallel_loop_dynamic_start(void (*)(void *), void *, unsigned, long, long, long, long);
void GOMP_parallel_end(void);
bool GOMP_loop_dynamic_next(long *, long *);
void GOMP_task(void (*)(void *), void *, void (*)(void *, void *), long, long, bool, unsigned,
               void **, int, void *);

static void add_inner_team(void *sum) {
    *(atomic_int *)sum += team_size(3);
#pragma omp barrier
    COMPARE(*(atomic_int *)sum, ==, 5 * 3);
}

static void add_iterations(void *sum) {
    for (long first, stop; GOMP_loop_dynamic_next(&first, &stop);)
        for (long i = first; i > stop; i -= 2) *(atomic_int *)sum += i;
}

static void split_regions(void) {
    omp_set_max_active_levels(2);
    for (int round = 0; round < 20; round++) {
        atomic_int members = 0, odd = 0;
        GOMP_parallel_start(add_inner_team, &members, 5);
        add_inner_team(&members);
        GOMP_parallel_end();
        GOMP_parallel_loop_dynamic_start(add_iterations, &odd, 5, 99, 0, -2, 3);
        add_iterations(&odd);
        GOMP_parallel_end();
        COMPARE(odd, ==, 50 * 50);
        COMPARE(team_size(5), ==, 5);
    }
}

static atomic_int done;

/* Checks that at least `*before` tasks are done. */
static void count_after(void *before) {
    COMPARE(done, >=, *(int *)before);
    work(20000);
    done++;
}

static void spawn_after(int before, void *address, uintptr_t kind) {
    void *object[] = {address, (void *)kind}, *list[] = {0, (void *)1, 0, 0, 0, object};
    GOMP_task(count_after, &before, NULL, sizeof before, sizeof before, true, 8, list, 0, NULL);
}

static void newer_dependences(void) {
    enum { IN = 1, OUT = 2, INOUTSET = 5 };
    NEWER(void, GOMP_taskwait_depend_nowait, "GOMP_5.1.1", void **);
    char tags[8];
#pragma omp parallel num_threads(4)
#pragma omp single
    for (int round = 0; round < 20; round++) {
        int base = round * 15;
        for (int i = 0; i < 8; i++) spawn_after(base, &tags[i], OUT);
        spawn_after(base + 8, NULL, OUT); /* omp_all_memory */
        for (int i = 0; i < 4; i++) spawn_after(base + 9, &tags[0], INOUTSET);
        GOMP_taskwait_depend_nowait((void *[]){(void *)2, (void *)1, &tags[1], &tags[0]});
        spawn_after(base + 13, &tags[1], IN);
        spawn_after(base + 14, NULL, OUT);
    }
    COMPARE(done, ==, 20 * 15);
}

static void newer_routines(void) {
    NEWER(int, omp_in_explicit_task, "OMP_5.2", void);
    NEWER(void *, omp_target_memset, "GOMP_6.0.1", void *, int, size_t, int);
    NEWER(int, omp_target_memcpy_async, "OMP_5.1.1", void *, void *, size_t, size_t, size_t, int, int,
          int, omp_depend_t *);
    char from[4] = "", to[4] = "";
    omp_depend_t written;
#pragma omp depobj(written) depend(inout : from)
#pragma omp parallel num_threads(3)
#pragma omp single
    {
        CHECK(!omp_in_explicit_task());
#pragma omp task depend(depobj : written)
        {
            CHECK(omp_in_explicit_task());
            work(100000);
            CHECK(omp_target_memset(from, 'x', 3, -1) == from);
        }
        CHECK(!omp_target_memcpy_async(to, from, 4, 0, 0, 0, -1, 1, &written));
        CHECK(omp_target_memcpy_async(to, from, 4, 0, 0, 7, 0, 0, NULL));
    }
    CHECK(!strcmp(to, "xxx"));
}

DISTINCT void orphaned_barrier(void) {
#pragma omp barrier
}

/* The thread that cancels leaves early, and the others still have barriers to pass. */
static void cancelled_regions(void) {
    CHECK(omp_get_cancellation());
    for (int round = 0; round < 300; round++) {
        atomic_int finished = 0;
#pragma omp parallel num_threads(5)
        {
#pragma omp cancel parallel if (round % 2 && omp_get_thread_num() == round % 5)
            for (int i = 0; i < round % 3; i++) orphaned_barrier();
#pragma omp barrier
            finished++;
        }
        COMPARE(finished, ==, round % 2 ? 0 : 5);
    }
}

/* GCC sets only the low byte of a bool's register. */
static void dirty_booleans(void) {
    NEWER(bool, GOMP_cancel, "GOMP_4.0", int, unsigned);
    CHECK(omp_get_cancellation());
#pragma omp parallel num_threads(2)
    CHECK(!GOMP_cancel(1, 0xabcdef00));
}

static void *fulfill_later(void *event) {
    work(3000000);
    omp_fulfill_event((omp_event_handle_t)event);
    return NULL;
}

static void detach_outside_any_region(void) {
    omp_event_handle_t event;
    pthread_t helper;
#pragma omp task detach(event) shared(helper)
    CHECK(!pthread_create(&helper, NULL, fulfill_later, (void *)event));
#pragma omp taskwait
    CHECK(!pthread_join(helper, NULL));
}

static void detach_after_fork(void) {
    omp_set_num_threads(7);
    detach_outside_any_region();
    pid_t child = fork();
    if (child == 0) detach_outside_any_region(), _exit(omp_get_max_threads() != 7);
    reap(child);
}

static void pause_frees_threads(void) {
    COMPARE(team_size(40), ==, 40);
    long before = process_status("Threads:");
    CHECK(!omp_pause_resource_all(omp_pause_hard));
    while (process_status("Threads:") > before - 30) usleep(1000);
    COMPARE(team_size(40), ==, 40);
}

static void group_policies(void) {
    const char *policies[] = {"reorder", " Steal", "pLoc,sRand"};
    COMPARE(marcel_task_schedule("steal"), ==, EINVAL);
#pragma omp parallel num_threads(4)
#pragma omp single
    for (int i = 0; i < COUNT(policies); i++) {
        int chain = 0;
#pragma omp taskgroup
        {
            COMPARE(marcel_task_schedule("fastest"), ==, EINVAL);
            COMPARE(marcel_task_schedule(NULL), ==, EINVAL);
            COMPARE(marcel_task_schedule(policies[i]), ==, 0);
            for (int link = 0; link < 100; link++) {
#pragma omp task depend(inout : chain) shared(chain)
                COMPARE(chain++, ==, link);
            }
        }
        COMPARE(chain, ==, 100);
    }
}

SCENARIOS(SCENARIO(split_regions), SCENARIO(newer_dependences), SCENARIO(newer_routines),
          SCENARIO(cancelled_regions), SCENARIO(detach_after_fork), SCENARIO(pause_frees_threads),
          SCENARIO(group_policies), SCENARIO(dirty_booleans))
