/* How many processors the runtime counts, and what it reads to know. */
#include "check.h"
#include <fcntl.h>
#include <sched.h>
#include <stdarg.h>
#include <sys/syscall.h>

static atomic_int opened_cgroup, opened_topology;

/* Stands in for glibc's, in the runtime too. */
int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = flags & O_CREAT ? va_arg(rest, int) : 0;
    va_end(rest);
    opened_cgroup += strstr(path, "cgroup") != NULL;
    opened_topology += strstr(path, "/topology/") != NULL;
    return syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

static void pin_caller(void) {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    CHECK(!sched_setaffinity(0, sizeof one, &one));
}

static void defaults_need_no_topology(void) {
    COMPARE(omp_get_max_threads(), ==, omp_get_num_procs());
    CHECK(omp_get_num_places() == 0 && omp_get_proc_bind() == omp_proc_bind_false);
    omp_display_env(true);
    COMPARE(team_size(omp_get_max_threads()), ==, omp_get_num_procs());
    COMPARE(opened_cgroup, >, 0);
    COMPARE(opened_topology, ==, 0);
}

/* Prints the default team size of a process that pins itself before its first use of OpenMP. */
static void pinned_at_once(void) {
    pin_caller();
    COMPARE(omp_get_num_procs(), ==, 1);
    printf("%d\n", omp_get_max_threads());
}

static void unpinned(void) { printf("%d\n", omp_get_max_threads()); }

static void binding_hides_no_processor(void) {
    int processors = omp_get_num_procs();
    omp_set_max_active_levels(2);
    for (int round = 0; round < 20; round++) {
#pragma omp parallel
#pragma omp parallel num_threads(3)
        COMPARE(omp_get_num_procs(), ==, processors);
    }
}

SCENARIOS(SCENARIO(defaults_need_no_topology), SCENARIO(pinned_at_once), SCENARIO(unpinned),
          SCENARIO(binding_hides_no_processor))
