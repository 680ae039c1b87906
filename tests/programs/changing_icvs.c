/* Programs that keep giving their ICVs new values: each task sees its own, and memory is bounded. */
#include "check.h"

enum { VALUES = 100000, WARM_UP = VALUES / 5, BATCH = 200 };

static void set(int value) { omp_set_schedule(omp_sched_dynamic, value); }

static int get(void) {
    omp_sched_t kind;
    int value;
    omp_get_schedule(&kind, &value);
    return value;
}

/* Kept for ever, the sets would take 10 MB or more. */
static void repeat(void (*batch)(int first)) {
    long before = 0;
    for (int first = 1; first <= VALUES; first += BATCH) {
        if (first == WARM_UP + 1) before = process_status("VmRSS:");
        batch(first);
    }
    COMPARE(process_status("VmRSS:") - before, <, 3000);
}

static void set_each(int first) {
    for (int value = first; value < first + BATCH; value++) {
        set(value);
        COMPARE(get(), ==, value);
    }
}

static void open_regions(int first) {
    for (int value = first; value < first + BATCH; value++) {
        set(value);
#pragma omp parallel num_threads(value % 50 ? 1 : 2)
        COMPARE(get(), ==, value);
        COMPARE(get(), ==, value);
    }
}

/* Children outlive the values of their creators, and their creators too. */
static void create_tasks(int first) {
    set(first);
    for (int value = first + 1; value < first + BATCH; value += 2) {
#pragma omp task
        {
            COMPARE(get(), ==, value - 1);
            set(value);
#pragma omp task
            COMPARE(get(), ==, value);
        }
        set(value + 1);
    }
#pragma omp barrier
#pragma omp task if (0)
    set_each(first);
    COMPARE(get(), ==, first + BATCH);
}

static void create_tasks_in_a_region(int first) {
#pragma omp parallel num_threads(first < VALUES / 2 ? 1 : 2)
    {
        set(first);
#pragma omp task
        COMPARE(get(), ==, first);
        set_each(first);
    }
}

static void start_teams(int first) {
    set(VALUES + first);
#pragma omp teams num_teams(2) thread_limit(first)
#pragma omp parallel num_threads(1)
    COMPARE(get(), ==, VALUES + first);
    COMPARE(get(), ==, VALUES + first);
    set_each(first);
}

static void outside_regions(void) { repeat(set_each); }
static void before_regions(void) { repeat(open_regions); }
static void beside_tasks(void) { repeat(create_tasks_in_a_region); }
static void around_teams(void) { repeat(start_teams); }

static void inside_one_region(void) {
#pragma omp parallel num_threads(2)
    {
        repeat(set_each);
#pragma omp barrier
        repeat(create_tasks);
    }
}

SCENARIOS(SCENARIO(outside_regions), SCENARIO(before_regions), SCENARIO(beside_tasks),
          SCENARIO(around_teams), SCENARIO(inside_one_region))
