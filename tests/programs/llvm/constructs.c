/* What Clang's code asks of the runtime and GCC's does not. */
#include "check.h"
#include <math.h>
#include <sched.h>

/* libomp 19 hangs: the last column waits for an iteration that does not exist. */
static void doacross_at_the_edge(void) {
    enum { ROWS = 40, COLUMNS = 9 };
    static long grid[ROWS][COLUMNS + 1], expected[ROWS][COLUMNS + 1];
#define STEP(g) g[i][j] = (3 * g[i - 1][j + 1] + (j ? g[i][j - 1] : 0) + i) % 1000003
#define SWEEP(...) \
    memset(grid, 0, sizeof grid); \
    _Pragma(TEXT(omp parallel for ordered(2) num_threads(threads) __VA_ARGS__)) \
    for (int i = 1; i < ROWS; i++) \
        for (int j = 0; j < COLUMNS; j++) { \
            _Pragma("omp ordered depend(sink: i - 1, j + 1) depend(sink: i, j - 1)") \
            STEP(grid); \
            _Pragma("omp ordered depend(source)") \
        } \
    CHECK(!memcmp(grid, expected, sizeof grid));
#define TEXT(...) #__VA_ARGS__
    for (int i = 1; i < ROWS; i++)
        for (int j = 0; j < COLUMNS; j++) STEP(expected);
    for (int threads = 1; threads < 8; threads++) {
        SWEEP()
        SWEEP(schedule(static))
        SWEEP(schedule(static, 3))
        SWEEP(schedule(dynamic, 2))
        SWEEP(schedule(guided))
        SWEEP(collapse(2))
        SWEEP(collapse(2) schedule(dynamic, 5))
    }
}

/* libomp 19 hangs: it takes the negative bound for a huge count. */
static void empty_taskloop(void) {
    atomic_int runs = 0;
#pragma omp parallel num_threads(3)
#pragma omp single
    for (int count = -5; count < 4; count++) {
#pragma omp taskloop grainsize(2)
        for (int i = 0; i < count; i++) runs++;
    }
    COMPARE(runs, ==, 1 + 2 + 3);
}

/* libomp 19 aborts: later headers number the default space 99, and the access of all 19. */
static void newer_allocator_numbers(void) {
    omp_alloctrait_t traits[] = {{omp_atk_alignment, 256}, {omp_atk_access, 19}};
    omp_allocator_handle_t handle = omp_init_allocator((omp_memspace_handle_t)99, 2, traits);
    CHECK(handle != omp_null_allocator);
    void *block = omp_alloc(10, handle);
    CHECK(block && (uintptr_t)block % 256 == 0);
    omp_free(block, handle);
    omp_destroy_allocator(handle);
}

/* Each variable is an argument. An odd and an even number of them go on the stack. */
static void many_arguments(void) {
    long a = 1, b = 2, c = 3, d = 4, e = 5, f = 6, g = 7, h = 8, i = 9, j = 10, k = 11, l = 12, m = 13;
    double x = 0.5, y = 0.25;
#define ALIGNED() CHECK((uintptr_t)__builtin_frame_address(0) % 16 == 0)
    for (int round = 0; round < 3; round++, a += 100) {
#pragma omp parallel num_threads(3) firstprivate(a, x, y)
        {
            ALIGNED();
            CHECK(a % 100 + 2 * b + 3 * c + 4 * d + 5 * e + 6 * f + 7 * g + x + y == 140.75);
#pragma omp parallel num_threads(2) firstprivate(m)
            {
                ALIGNED();
                CHECK(a + b + c + d + e + f + g + h + i + j + k + l + m + x + y == 91.75 + 100 * round);
            }
        }
    }
}

static long untied_fibonacci(int n) {
    long left, right;
    if (n < 2) return n;
#pragma omp task untied shared(left) if (n % 3)
    {
        left = untied_fibonacci(n - 1);
#pragma omp taskyield
        left++;
#pragma omp taskwait
        left--;
    }
#pragma omp task untied shared(right) final(n < 6)
    right = untied_fibonacci(n - 2);
#pragma omp taskwait
    return left + right;
}

static void untied_tasks(void) {
    COMPARE(untied_fibonacci(12), ==, 144);
#pragma omp parallel num_threads(4)
    COMPARE(untied_fibonacci(18), ==, 2584);
}

/* A task with if(0) is a task: it has its own ICVs, and its taskwait does not wait for its siblings. */
static void undeferred_tasks(void) {
#pragma omp parallel num_threads(2)
#pragma omp single
    {
        omp_event_handle_t event = {0};
        int child = 0, threads = omp_get_max_threads();
#pragma omp task detach(event)
        {}
#pragma omp task if (0) shared(child)
        {
            omp_set_num_threads(threads + 1);
#pragma omp task shared(child)
            child = omp_get_max_threads();
#pragma omp taskwait
        }
        COMPARE(child, ==, threads + 1);
        COMPARE(omp_get_max_threads(), ==, threads);
        omp_fulfill_event(event);
    }
}

static void fulfil_afterwards(bool may_defer) {
    omp_event_handle_t event = {0};
    int stage = 0;
#pragma omp task detach(event) shared(stage) depend(out: stage) if (may_defer)
    stage = 1;
#pragma omp task shared(stage) depend(inout: stage)
    stage *= 2;
    omp_fulfill_event(event);
#pragma omp taskwait
    COMPARE(stage, ==, 2);
}

static void creator_fulfils_the_event(void) {
    for (int may_defer = 0; may_defer < 2; may_defer++) {
        fulfil_afterwards(may_defer);
#pragma omp parallel num_threads(2)
        fulfil_afterwards(may_defer);
    }
}

/* An iteration's work after its ordered block overlaps the next one's block. */
static void ordered_passes_on_at_once(void) {
    atomic_int turn = 0;
#pragma omp parallel for ordered schedule(static, 1) num_threads(2)
    for (int i = 0; i < 50; i++) {
#pragma omp ordered
        COMPARE(turn++, ==, i);
        while (i < 49 && turn == i + 1) sched_yield();
    }
}

static void reductions_at_every_size(void) {
    for (int threads = 1; threads < 40; threads += 1 + threads / 8) {
        long sum = 0, bins[5] = {0}, most = 0;
#pragma omp parallel num_threads(threads) reduction(max: most)
        for (int round = 1; round <= 20; round++) {
#pragma omp for reduction(+: bins) nowait
            for (int i = 0; i < 100; i++) bins[i % 5]++;
#pragma omp for reduction(+: sum)
            for (int i = 0; i < 100; i++) sum += i;
            COMPARE(sum, ==, 4950 * round);
            COMPARE(bins[4], >=, 20 * round);
            most = omp_get_thread_num();
#pragma omp barrier
        }
        COMPARE(most, ==, threads - 1);
        COMPARE(bins[0], ==, 400);
    }
}

/* An operator that shows both its grouping and the order of its operands. */
#pragma omp declare reduction(mix: uint64_t: omp_out = omp_out * omp_out * 31 + omp_in) initializer(omp_priv = 0)

static uint64_t mixed_by_halves(int first, int width, int threads) {
    if (width == 1) return first + 1;
    uint64_t left = mixed_by_halves(first, width / 2, threads);
    if (first + width / 2 >= threads) return left;
    return left * left * 31 + mixed_by_halves(first + width / 2, width / 2, threads);
}

/* Needs KMP_DETERMINISTIC_REDUCTION. The threads arrive in a different order each time. */
static void deterministic_reductions(void) {
    for (int threads = 2; threads < 16; threads += 1 + threads / 4)
        for (uint64_t round = 0; round < 50; round++) {
            uint64_t value = 0;
#pragma omp parallel num_threads(threads) reduction(mix: value)
            {
                uint64_t random = round * 16 + omp_get_thread_num();
                for (int turns = below(&random, 4); turns > 0; turns--) sched_yield();
                value = omp_get_thread_num() + 1;
            }
            CHECK(value == mixed_by_halves(0, 16, threads));
        }
}

/* Needs OMP_CANCELLATION. A thread that cancels a loop skips its reduction, and must still be in step
   with the others at the next barriers. */
static void reductions_of_cancelled_loops(void) {
    for (int threads = 2; threads < 9; threads += 3) {
        long found = 0, sum = 0;
#pragma omp parallel num_threads(threads)
        for (int round = 1; round <= 30; round++) {
#pragma omp for reduction(+: found)
            for (int i = 0; i < 100; i++) {
                found++;
#pragma omp cancel for if(i == 7 * round)
            }
#pragma omp for reduction(+: sum)
            for (int i = 0; i < 100; i++) sum += i;
            COMPARE(sum, ==, 4950 * round);
        }
#pragma omp parallel num_threads(threads) reduction(+: sum)
        {
#pragma omp cancel parallel if(omp_get_thread_num() == 1)
            sum++;
        }
        CHECK(omp_get_cancellation());
    }
}

/* Needs one CPU and MARCEL_THREADS=kernel. The kernel has the last word on the order. */
static void master_leaves_barriers_first(void) {
    enum { ROUNDS = 100 };
    int last_round = 0, first_out = 0;
#pragma omp parallel num_threads(4)
    for (int round = 1; round <= ROUNDS; round++) {
#pragma omp barrier
        if (__atomic_exchange_n(&last_round, round, __ATOMIC_RELAXED) != round && omp_get_thread_num() == 0) first_out++;
    }
    COMPARE(first_out, >, ROUNDS / 2);
}

static void task_reductions(void) {
    long sum = 0, product = 1;
#pragma omp parallel num_threads(5) reduction(task, +: sum)
    for (int i = 0; i < 100; i++) {
#pragma omp task in_reduction(+: sum)
        {
            sum++;
#pragma omp task in_reduction(+: sum)
            sum += 2;
        }
    }
    COMPARE(sum, ==, 1500);
#pragma omp parallel num_threads(3)
#pragma omp single
#pragma omp taskloop reduction(*: product) num_tasks(7)
    for (int i = 1; i <= 12; i++) product *= i;
    COMPARE(product, ==, 479001600);
}

static void locks_keep_to_eight_bytes(void) {
    struct { omp_nest_lock_t nest; long after_nest; omp_lock_t plain; long after_plain; } locks;
    long count = 0;
    locks.after_nest = locks.after_plain = -1;
    omp_init_nest_lock(&locks.nest);
    omp_init_lock(&locks.plain);
#pragma omp parallel for num_threads(4)
    for (int i = 0; i < 1000; i++) {
        omp_set_nest_lock(&locks.nest);
        COMPARE(omp_test_nest_lock(&locks.nest), ==, 2);
        CHECK(omp_test_lock(&locks.plain) && !omp_test_lock(&locks.plain));
        count++;
        omp_unset_lock(&locks.plain);
        omp_unset_nest_lock(&locks.nest);
        omp_unset_nest_lock(&locks.nest);
    }
    omp_destroy_nest_lock(&locks.nest);
    CHECK(count == 1000 && locks.after_nest == -1 && locks.after_plain == -1);
}

static void defaults_are_libomps(void) {
    omp_sched_t kind;
    int chunk, teams = 0;
    omp_get_schedule(&kind, &chunk);
    CHECK(kind == omp_sched_static && chunk == 0);
#pragma omp parallel for schedule(runtime) num_threads(4)
    for (int i = 0; i < 100; i++) COMPARE(omp_get_thread_num(), ==, i / 25);
#pragma omp teams reduction(+: teams)
    teams++;
    CHECK(teams == 1 && omp_get_num_places() == 1 && omp_get_place_num() == 0);
    COMPARE(omp_get_place_num_procs(0), >=, omp_get_num_procs());
}

static void leagues_inside_a_region(void) {
#pragma omp parallel num_threads(3)
    {
        int sum = 0;
#pragma omp target teams distribute parallel for num_teams(4) dist_schedule(static, 7) reduction(+: sum)
        for (int i = 0; i < 100; i++) sum += i;
        COMPARE(sum, ==, 4950);
    }
}

/* Needs MARCEL_TASK_MEMORY=1M. Small and large tasks, which wait for each other in one chain. */
static void tasks_keep_to_the_budget(void) {
    long before = process_status("VmHWM:"), count = 0;
    char ballast[2000] = {1};
#pragma omp parallel num_threads(1)
    {
        for (int i = 0; i < 300000; i++) {
#pragma omp task depend(inout: count) shared(count)
            count++;
        }
        for (int i = 0; i < 30000; i++) {
#pragma omp task depend(inout: count) shared(count) firstprivate(ballast)
            count += ballast[0];
        }
    }
    COMPARE(count, ==, 330000);
    COMPARE(process_status("VmHWM:") - before, <, 16 << 10);
}

SCENARIOS(SCENARIO(doacross_at_the_edge), SCENARIO(empty_taskloop), SCENARIO(newer_allocator_numbers),
          SCENARIO(many_arguments), SCENARIO(untied_tasks), SCENARIO(undeferred_tasks),
          SCENARIO(creator_fulfils_the_event), SCENARIO(ordered_passes_on_at_once),
          SCENARIO(reductions_at_every_size), SCENARIO(deterministic_reductions),
          SCENARIO(reductions_of_cancelled_loops), SCENARIO(task_reductions),
          SCENARIO(locks_keep_to_eight_bytes), SCENARIO(defaults_are_libomps),
          SCENARIO(master_leaves_barriers_first),
          SCENARIO(leagues_inside_a_region), SCENARIO(tasks_keep_to_the_budget))
