/* What the runtime may take from the machine. */
#include "check.h"
#include <sys/resource.h>
#include <sys/syscall.h>
#include <time.h>

static long microseconds(clockid_t clock) {
    struct timespec now;
    CHECK(!clock_gettime(clock, &now));
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static long sleeps(void) {
    struct rusage usage;
    CHECK(!getrusage(RUSAGE_SELF, &usage));
    return usage.ru_nvcsw;
}

static void no_region(void) {
    omp_lock_t lock;
    omp_init_lock(&lock);
    omp_set_lock(&lock);
    omp_set_num_threads(4);
    CHECK(omp_get_max_threads() == 4 && omp_get_num_procs() > 0 && omp_get_wtime() > 0);
#pragma omp critical
    CHECK(!omp_in_parallel());
    COMPARE(process_status("Threads:"), ==, 1);
}

static void wide_nest(void) {
    atomic_int threads = 0;
    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(64)
    threads += team_size(64);
    COMPARE(threads, ==, 64 * 64);
    COMPARE(process_status("VmHWM:") * 1024, <, 200 * 1000 * 1000);
}

/* After a pause in which to fall asleep, nothing spins and nothing wakes up to look around. */
static void expect_stillness(void) {
    usleep(500000);
    long used = microseconds(CLOCK_PROCESS_CPUTIME_ID), slept = sleeps();
    usleep(1000000);
    COMPARE(microseconds(CLOCK_PROCESS_CPUTIME_ID) - used, <, 20000);
    COMPARE(sleeps() - slept, <, 20);
}

static void idle(void) {
    COMPARE(team_size(16), ==, 16);
    expect_stillness();
#pragma omp parallel num_threads(16)
#pragma omp single
    expect_stillness();
}

/* A thread cannot switch within its computation, so each one inside it has a kernel thread. */
static void honest_computation(void) {
    int cpus = omp_get_num_procs(), most = 0;
    atomic_int inside = 0;
#pragma omp parallel num_threads(16 * cpus) reduction(max : most)
    {
        most = ++inside;
        long end = microseconds(CLOCK_THREAD_CPUTIME_ID) + 50000;
        while (microseconds(CLOCK_THREAD_CPUTIME_ID) < end) work(1000000);
        inside--;
    }
    COMPARE(most, <=, 8 * cpus);
}

static void user_ids(void) {
    uid_t original = geteuid(), other = original == 0 ? 65534 : original;
    for (int round = 0; round < 6; round++) {
        uid_t wanted = round % 2 ? other : original;
        CHECK(!seteuid(wanted));
#pragma omp parallel num_threads(8)
        {
#pragma omp barrier
            COMPARE(syscall(SYS_geteuid), ==, wanted);
        }
    }
    CHECK(!setuid(getuid()));
    COMPARE(team_size(12), ==, 12);
}

SCENARIOS(SCENARIO(no_region), SCENARIO(wide_nest), SCENARIO(idle), SCENARIO(honest_computation),
          SCENARIO(user_ids))
