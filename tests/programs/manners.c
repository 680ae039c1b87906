/* What the runtime may take from the machine. */
#include "check.h"
#include <dirent.h>
#include <fenv.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <sched.h>
#include <signal.h>
#include <stddef.h>
#include <sys/prctl.h>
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

static void flat_team(void) {
    int size = omp_get_max_threads();
    for (int round = 0; round < 20; round++) COMPARE(team_size(size), ==, size);
    usleep(30000);
    COMPARE(process_status("Threads:"), ==, size);
}

static void spin_on_team(int size) {
    atomic_int arrived = 0;
#pragma omp parallel num_threads(size)
    for (arrived++; arrived < size;) continue;
}

static void crowd_in_every_way(void) {
    int size = 4 * omp_get_num_procs();
    omp_set_max_active_levels(2);
    for (int round = 0; round < 8; round++) {
#pragma omp parallel
        COMPARE(team_size(3), ==, 3);
        spin_on_team(size);
    }
#pragma omp parallel num_threads(size)
    usleep(20000);
}

/* Run within one cache. A sandbox may kill for these calls. */
static void no_scheduling_calls(void) {
    const int forbidden[] = {SYS_sched_setaffinity, SYS_sched_setattr, SYS_sched_setscheduler,
                             SYS_sched_setparam, SYS_setpriority};
    struct sock_filter rules[2 * COUNT(forbidden) + 2], *rule = rules;
    *rule++ = (struct sock_filter)BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr));
    for (int i = 0; i < COUNT(forbidden); i++) {
        *rule++ = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, forbidden[i], 0, 1);
        *rule++ = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS);
    }
    *rule = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    CHECK(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    CHECK(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(rules), rules}));
    crowd_in_every_way();
}

static int malloc_arenas(void) {
    char *text;
    size_t length;
    FILE *stream = open_memstream(&text, &length);
    CHECK(stream && !malloc_info(0, stream) && !fclose(stream));
    int count = 0;
    for (char *at = text; (at = strstr(at + 1, "<heap nr"));) count++;
    free(text);
    return count;
}

static void no_arenas(void) {
    for (int size = 2; size <= 16; size *= 2) {
#pragma omp parallel num_threads(size)
#pragma omp for schedule(dynamic)
        for (int i = 0; i < 100; i++) {
#pragma omp task
            work(100);
        }
    }
    /* glibc allocates to start a pthread, which the monitor does only to relieve a stuck worker. */
    COMPARE(malloc_arenas(), <=, 1 + (process_status("Threads:") > 16 + omp_get_num_procs() + 1));
}

static void confine(int cpu) {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(cpu, &one);
    CHECK(!sched_setaffinity(0, sizeof one, &one));
}

static void *confined_teams(void *unused) {
    int cpu = sched_getcpu();
    confine(cpu);
    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(5)
#pragma omp parallel num_threads(2)
    for (int step = 0; step < 10; step++) {
        cpu_set_t mask;
        CHECK(!sched_getaffinity(0, sizeof mask, &mask) && CPU_COUNT(&mask) == 1);
        work(100000);
        COMPARE(sched_getcpu(), ==, cpu);
#pragma omp barrier
    }
    return unused;
}

/* The workers already have every CPU when a pthread, and then a child, confines itself. */
static void callers_mask(void) {
    pthread_t other;
    crowd_in_every_way();
    CHECK(!pthread_create(&other, NULL, confined_teams, NULL) && !pthread_join(other, NULL));
    pid_t child = fork();
    if (child == 0) confined_teams(NULL), _exit(0);
    reap(child);
}

/* Members that a team gains inherit the mask that its master has by then. */
static void narrowed_between_regions(void) {
    team_size(6);
    team_size(3);
    int cpu = sched_getcpu();
    confine(cpu);
#pragma omp parallel num_threads(6)
    for (int step = 0; step < 10; step++) {
        work(100000);
        CHECK(omp_get_thread_num() < 3 || sched_getcpu() == cpu);
#pragma omp barrier
    }
}

/* Counts all but thread 0. */
static int members_on_own_kernel_threads(int size, int sleep_microseconds) {
    int own = 0;
#pragma omp parallel num_threads(size) reduction(+ : own)
    {
        own += omp_get_thread_num() > 0 && is_own_kernel_thread();
        if (sleep_microseconds) usleep(sleep_microseconds);
    }
    return own;
}

static void *pin_between_crowded_regions(void *unused) {
    int size = 4 * omp_get_num_procs(), cpu = sched_getcpu();
    omp_set_max_active_levels(2);
    team_size(size);
    confine(cpu);
    usleep(1000);
    while (members_on_own_kernel_threads(size, 0) > 0) continue;
#pragma omp parallel num_threads(size)
#pragma omp masked
    if (is_own_kernel_thread()) {
#pragma omp parallel num_threads(3)
        for (int step = 0; step < 10; step++) {
            work(100000);
            CHECK(omp_get_thread_num() == 0 || sched_getcpu() == cpu);
        }
    }
    return unused;
}

/* As the ranks of GROMACS do. The members that it has go on sharing, and new ones get its mask. */
static void pinned_between_regions(void) {
    pthread_t rank;
    CHECK(!pthread_create(&rank, NULL, pin_between_crowded_regions, NULL) && !pthread_join(rank, NULL));
}

/* As `taskset --all-tasks` does. */
static void all_narrowed_between_regions(void) {
    int size = 4 * omp_get_num_procs(), cpu = sched_getcpu();
    team_size(size);
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(cpu, &one);
    DIR *tasks = opendir("/proc/self/task");
    for (struct dirent *task; (task = readdir(tasks));)
        if (atoi(task->d_name)) sched_setaffinity(atoi(task->d_name), sizeof one, &one);
    CHECK(!closedir(tasks) && !usleep(1000));
    atomic_int arrived = 0;
#pragma omp parallel num_threads(size)
    for (arrived++; arrived < size;) COMPARE(sched_getcpu(), ==, cpu);
}

/* Run within one cache. */
static void nothing_is_bound(void) {
    cpu_set_t all;
    CHECK(!sched_getaffinity(0, sizeof all, &all));
    omp_set_max_active_levels(2);
    for (int round = 0; round < 20; round++) {
#pragma omp parallel
#pragma omp parallel num_threads(1 + round % 4)
        {
            cpu_set_t mask;
            CHECK(!sched_getaffinity(0, sizeof mask, &mask) && CPU_EQUAL(&mask, &all));
        }
    }
}

/* A crowded team that keeps blocking ends up on its own kernel threads, and later shares again. */
static void blocking_team(void) {
    int size = 8 * omp_get_num_procs();
    while (members_on_own_kernel_threads(size, 200) < size - 1) continue;
    while (members_on_own_kernel_threads(size, 0) > 0) continue;
}

static void float_flags(void) {
#pragma omp parallel num_threads(4 * omp_get_num_procs())
    for (int round = 0; round < 20; round++) {
        const int flags[] = {0, FE_OVERFLOW, FE_DIVBYZERO, FE_UNDERFLOW};
        int mine = flags[(omp_get_thread_num() + round) % COUNT(flags)];
        feclearexcept(FE_ALL_EXCEPT);
        feraiseexcept(mine);
#pragma omp barrier
        COMPARE(fetestexcept(FE_ALL_EXCEPT & ~FE_INEXACT), ==, mine);
    }
}

/* On libgomp the threads of an inner team are new, and so start as their master is. */
static void inner_threads_inherit(void) {
    omp_set_max_active_levels(2);
    for (int round = 0; round < 12; round++) {
#pragma omp parallel num_threads(round < 6 ? 4 : 2)
        {
            int mode = round % 2 ? FE_UPWARD : FE_TONEAREST, cpu = sched_getcpu();
            fesetround(mode);
            if (round == 11 && is_own_kernel_thread()) confine(cpu), usleep(1000);
            bool is_confined = round == 11 && omp_get_num_procs() == 1;
#pragma omp parallel num_threads(3)
            {
                COMPARE(fegetround(), ==, mode);
                CHECK(!fetestexcept(FE_DIVBYZERO) && (!is_confined || sched_getcpu() == cpu));
                if (omp_get_thread_num() > 0) feraiseexcept(FE_DIVBYZERO);
            }
        }
    }
}

static void *crowd_in_background(void *unused) {
    sigset_t term;
    sigemptyset(&term);
    sigaddset(&term, SIGTERM);
    CHECK(!setpriority(PRIO_PROCESS, 0, 19) && !pthread_sigmask(SIG_BLOCK, &term, NULL));
    team_size(4 * omp_get_num_procs());
    return unused;
}

/* The workers were started for another caller. */
static void callers_attributes(void) {
    pthread_t other;
    int priority = getpriority(PRIO_PROCESS, 0);
    CHECK(!pthread_create(&other, NULL, crowd_in_background, NULL) && !pthread_join(other, NULL));
#pragma omp parallel num_threads(4 * omp_get_num_procs())
    for (int step = 0; step < 10; step++) {
        sigset_t mask;
        CHECK(!pthread_sigmask(SIG_BLOCK, NULL, &mask) && !sigismember(&mask, SIGTERM));
        COMPARE(getpriority(PRIO_PROCESS, 0), ==, priority);
#pragma omp barrier
    }
}

static void *nothing(void *unused) { return unused; }

/* Joining a large pthread makes glibc unmap those that it takes for gone, the workers among them. */
static void child_of_member(void) {
#pragma omp parallel num_threads(6 * omp_get_num_procs())
    {
        work(1000000);
        pid_t child = fork();
        if (child == 0) {
            pthread_t other;
            pthread_attr_t large;
            CHECK(!pthread_attr_init(&large) && !pthread_attr_setstacksize(&large, 64 << 20));
            CHECK(!pthread_create(&other, &large, nothing, NULL) && !pthread_join(other, NULL));
            _exit(usleep(1000));
        }
        reap(child);
    }
}

static atomic_int destroyed;

static void destroy_slowly(void *value) {
    usleep(5000);
    destroyed += value != NULL;
}

/* After a pause the program may unload the code of its destructors. */
static void pause_joins(void) {
    pthread_key_t key;
    CHECK(!pthread_key_create(&key, destroy_slowly));
    omp_set_max_active_levels(2);
    for (int outer = 2; outer <= 6; outer += 4) {
        atomic_int values = destroyed = 0;
#pragma omp parallel num_threads(outer)
#pragma omp parallel num_threads(3)
        if (omp_get_thread_num() + omp_get_ancestor_thread_num(1) > 0 && !pthread_getspecific(key)) {
            pthread_setspecific(key, &key);
            values++;
        }
        CHECK(!omp_pause_resource_all(omp_pause_hard));
        COMPARE(destroyed, ==, values);
        while (process_status("Threads:") > 1) usleep(100); /* the kernel counts a moment longer */
    }
}

static void *exit_in_region(void *size) {
#pragma omp parallel num_threads((intptr_t)size)
    {
#pragma omp barrier
#pragma omp masked
        pthread_exit(NULL);
    }
    abort();
}

static void *exit_everywhere(void *size) {
#pragma omp parallel num_threads((intptr_t)size)
    {
        destroyed++;
        pthread_exit(NULL);
    }
    abort();
}

/* CPython ends its daemon threads so. The rest of the process goes on. */
static void ended_in_region(void) {
    pthread_t daemon;
    CHECK(!pthread_create(&daemon, NULL, exit_in_region, (void *)2) && !pthread_join(daemon, NULL));
    CHECK(!pthread_create(&daemon, NULL, exit_in_region, (void *)9) && !pthread_join(daemon, NULL));
    CHECK(!pthread_create(&daemon, NULL, exit_everywhere, (void *)9));
    while (destroyed < 9) usleep(1000);
    COMPARE(team_size(7), ==, 7);
}

SCENARIOS(SCENARIO(no_region), SCENARIO(wide_nest), SCENARIO(idle), SCENARIO(honest_computation),
          SCENARIO(user_ids), SCENARIO(flat_team), SCENARIO(no_scheduling_calls), SCENARIO(no_arenas),
          SCENARIO(callers_mask), SCENARIO(narrowed_between_regions), SCENARIO(nothing_is_bound),
          SCENARIO(blocking_team), SCENARIO(float_flags), SCENARIO(pause_joins),
          SCENARIO(ended_in_region), SCENARIO(inner_threads_inherit), SCENARIO(callers_attributes),
          SCENARIO(child_of_member), SCENARIO(pinned_between_regions), SCENARIO(all_narrowed_between_regions))
