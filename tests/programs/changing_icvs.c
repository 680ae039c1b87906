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

/* Each value goes to a child, which outlives it and changes its own. Nothing here is a barrier. */
static void hand_down(int first) {
    int order __attribute__((unused));
#pragma omp taskgroup
    for (int value = first; value < first + BATCH; value += 2) {
        set(value);
#pragma omp task depend(inout : order) if (value % 7)
        {
            COMPARE(get(), ==, value);
#pragma omp task
            COMPARE(get(), ==, value);
            set(value + 1);
#pragma omp taskloop num_tasks(2) nogroup
            for (int i = 0; i < 2; i++) COMPARE(get(), ==, value + 1);
        }
    }
}

/* The values of the tasks beneath survive those of the one on top. */
static void pile_up(int value, int end) {
    set(value);
    if (value + 1 < end) {
#pragma omp task if (value % 2)
        pile_up(value + 1, end);
#pragma omp taskwait
    }
    COMPARE(get(), ==, value);
}

static void pile_up_batch(int first) { pile_up(first, first + BATCH); }

static void inside_one_task(void) {
#pragma omp parallel num_threads(2)
#pragma omp single
#pragma omp task
    {
        repeat(set_each);
        repeat(hand_down);
        repeat(pile_up_batch);
    }
}

static void before_one_barrier(void) {
#pragma omp parallel num_threads(2)
#pragma omp master
    repeat(hand_down);
}

/* One thread reads the format, which is the whole process's, while another replaces it. */
static void set_formats(int first) {
#pragma omp parallel num_threads(2)
    for (int value = first; value < first + BATCH; value++) {
        char format[32];
        int left, right;
        snprintf(format, sizeof format, "%d and %d", value, -value);
        if (omp_get_thread_num() == 0) omp_set_affinity_format(format);
        omp_get_affinity_format(format, sizeof format);
        CHECK(sscanf(format, "%d and %d", &left, &right) == 2 && left == -right);
        CHECK(omp_get_thread_num() || left == value);
    }
}

static void affinity_formats(void) {
    omp_set_affinity_format("0 and 0");
    repeat(set_formats);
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
          SCENARIO(around_teams), SCENARIO(inside_one_region), SCENARIO(inside_one_task),
          SCENARIO(before_one_barrier), SCENARIO(affinity_formats))
