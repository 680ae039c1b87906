/* Programs that hang if a waiter misses a task, or if a creator runs or awaits one too soon. */
#include "check.h"

#include <sched.h>

static omp_lock_t lock;
static atomic_int offered, taken, steps;

/* Only steers the schedule, so it may give up. */
static void linger_for(atomic_int *flag) {
    for (int i = 0; i < 500 && !*flag; i++) usleep(1000);
}

static void step_under_lock(void) {
    omp_set_lock(&lock);
    steps++;
    omp_unset_lock(&lock);
}

/* Thread 0 runs an urgent child of `holder` at its taskyield, with an unrelated task queued. Then it
   blocks on the lock, and leaves the holder to find what that child has made ready. */
static void bury(void (*holder)(void)) {
    omp_init_lock(&lock);
#pragma omp parallel
    {
        if (omp_get_thread_num() == 0) {
#pragma omp task
            {
                omp_set_lock(&lock);
                holder();
                omp_unset_lock(&lock);
            }
            linger_for(&offered);
#pragma omp task
            steps++;
#pragma omp taskyield
            taken = 1;
        }
        if (omp_get_thread_num() != 1) {
            linger_for(&taken);
            step_under_lock();
        }
    }
    COMPARE(steps, ==, omp_get_max_threads() + 1);
}

static void await_grandchild(void) {
#pragma omp taskgroup
    {
#pragma omp task priority(1)
        {
#pragma omp task
            steps++;
        }
        offered = 1;
        linger_for(&taken);
    }
}

static void await_successor(void) {
#pragma omp task priority(1) depend(out : steps)
    work(1);
#pragma omp task depend(in : steps)
    steps++;
    offered = 1;
    linger_for(&taken);
#pragma omp taskwait
}

static void buried_in_group(void) { bury(await_grandchild); }

static void buried_child(void) { bury(await_successor); }

/* OpenMP does not promise that the next four scenarios end, but they do on libgomp while few tasks are
   pending, and on libomp. */

static atomic_int started, ready, ended;

/* The one task construct, so that the quick tasks speak for the one that waits. */
static void create(bool waits) {
#pragma omp task
    {
        started = 1;
        while (waits && !ready) sched_yield();
        ended++;
    }
}

static void await_ended(int count) {
    while (ended < count) sched_yield();
}

static void pair_with_idle_team(void) {
#pragma omp parallel num_threads(3)
#pragma omp single
    for (int round = 0; round < 1000; round++) {
        ready = 0;
        create(round >= 900);
        ready = 1;
        await_ended(round + 1);
    }
}

static void left_to_the_other_thread(void) {
#pragma omp parallel num_threads(2)
#pragma omp masked
    {
        create(false);
        await_ended(1);
    }
}

/* The backlog has come and gone with no call that would tell the runtime. */
static void pair_after_flood(void) {
#pragma omp parallel num_threads(2)
#pragma omp single
    for (int round = 0; round < 20; round++) {
        ready = ended = 0;
        for (int i = 0; i < 20000; i++) create(false);
        await_ended(20000);
        create(true);
        ready = 1;
        await_ended(20001);
    }
}

/* Together they are past the default budget, but they are no backlog. */
static void large_tasks_behind_flag(void) {
    static struct { char bytes[2 << 20]; } large;
#pragma omp parallel num_threads(2)
#pragma omp single
    {
        for (int i = 0; i < 80; i++) {
#pragma omp task firstprivate(large)
            {
                while (!ready) usleep(1000);
                ended += 1 + large.bytes[i];
            }
        }
        ready = 1;
    }
    COMPARE(ended, ==, 80);
}

/* Under a lock Marcel defers even past a backlog, which the other runtimes do not. */
enum { MANY = 20000 };

static void create_many(void (*body)(void)) {
    for (int i = 0; i < MANY; i++) {
#pragma omp task
        body();
    }
}

static void under_lock(void) {
    omp_init_lock(&lock);
#pragma omp parallel num_threads(2)
#pragma omp single
    {
        CHECK(omp_test_lock(&lock));
        create_many(step_under_lock);
        omp_unset_lock(&lock);
    }
    COMPARE(steps, ==, MANY);
}

static void under_outer_lock(void) {
    omp_init_lock(&lock);
    omp_set_lock(&lock);
#pragma omp parallel num_threads(2)
#pragma omp masked
    {
        create_many(step_under_lock);
        omp_unset_lock(&lock);
    }
    COMPARE(steps, ==, MANY);
}

static omp_nest_lock_t nest_lock;

static void step_under_nest_lock(void) {
    omp_set_nest_lock(&nest_lock);
    steps++;
    omp_unset_nest_lock(&nest_lock);
}

static void under_nest_lock(void) {
    omp_init_nest_lock(&nest_lock);
#pragma omp parallel num_threads(2)
#pragma omp single
    {
        omp_set_nest_lock(&nest_lock);
        omp_set_nest_lock(&nest_lock);
        omp_unset_nest_lock(&nest_lock);
        create_many(step_under_nest_lock);
        omp_unset_nest_lock(&nest_lock);
    }
    COMPARE(steps, ==, MANY);
}

static void step_in_critical(void) {
#pragma omp critical(stepping)
    steps++;
}

static void under_critical(void) {
#pragma omp parallel num_threads(2)
#pragma omp single
#pragma omp critical(stepping)
    create_many(step_in_critical);
    COMPARE(steps, ==, MANY);
}

SCENARIOS(SCENARIO(buried_in_group), SCENARIO(buried_child), SCENARIO(pair_with_idle_team),
          SCENARIO(pair_after_flood), SCENARIO(large_tasks_behind_flag), SCENARIO(under_lock),
          SCENARIO(under_outer_lock), SCENARIO(under_nest_lock), SCENARIO(under_critical),
          SCENARIO(left_to_the_other_thread))
