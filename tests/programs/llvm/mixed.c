/* One half of a program whose halves different compilers build. As a library it has LIBRARY defined.
   Each half opens a region inside the other's, and takes locks of its own compiler's layout. */
#include "check.h"

enum { OUTER = 4, INNER = 3, ITEMS = 300 };

long inner_region(int outer_index);
void orphaned_loop(long *sum);

#ifdef LIBRARY

static struct { omp_nest_lock_t lock; long entries; } guarded = {.entries = -1};

__attribute__((constructor)) static void prepare(void) {
    omp_init_nest_lock(&guarded.lock);
    COMPARE(guarded.entries, ==, -1);
}

long inner_region(int outer_index) {
    long sum = 0;
    COMPARE(omp_get_thread_num(), ==, outer_index);
#pragma omp parallel reduction(+: sum)
    {
        CHECK(omp_get_level() == 2 && omp_get_active_level() == 2);
        CHECK(omp_get_num_threads() == INNER && omp_get_team_size(1) == OUTER);
        COMPARE(omp_get_ancestor_thread_num(1), ==, outer_index);
#pragma omp for schedule(dynamic, 7)
        for (int i = 0; i < ITEMS; i++) {
            omp_set_nest_lock(&guarded.lock);
            long before = guarded.entries;
            COMPARE(omp_test_nest_lock(&guarded.lock), ==, 2);
            COMPARE(guarded.entries++, ==, before);
            omp_unset_nest_lock(&guarded.lock);
            omp_unset_nest_lock(&guarded.lock);
            sum += i;
        }
    }
    return sum;
}

/* It binds to the other compiler's team, and leaves tasks for that one's barrier. */
void orphaned_loop(long *sum) {
#pragma omp for schedule(guided) nowait
    for (int i = 0; i < ITEMS; i++) {
#pragma omp task depend(inout: sum[0])
#pragma omp atomic
        *sum += i;
    }
}

#else

int main(void) {
    omp_lock_t lock;
    long total = 0, shared = 0, threads = 0;
    omp_init_lock(&lock);
    omp_set_max_active_levels(2);
    for (int round = 1; round <= 20; round++) {
#pragma omp parallel num_threads(OUTER)
        {
            omp_set_num_threads(INNER);
            long sum = inner_region(omp_get_thread_num());
            omp_set_lock(&lock);
            total += sum;
            omp_unset_lock(&lock);
            orphaned_loop(&shared);
#pragma omp barrier
            COMPARE(shared, ==, round * ITEMS * (ITEMS - 1) / 2);
        }
        long now = process_status("Threads:");
        threads = now > threads ? now : threads;
    }
    COMPARE(total, ==, 20L * OUTER * ITEMS * (ITEMS - 1) / 2);
    printf("%ld\n", threads);
}

#endif
