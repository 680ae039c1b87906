/* What holds of threads that are kernel threads: those of teams that fit the processors, or of any
   team under MARCEL_THREADS=kernel. With PAST set, the same threads have been user-level ones first. */
#include "check.h"
#include <sched.h>
#include <signal.h>

enum { MOST = 4096 };

static int kept = -1;
#pragma omp threadprivate(kept)

static void *crowd_in(void *barrier) {
#pragma omp parallel
#pragma omp masked
    for (int step = 0; step < 2; step++) pthread_barrier_wait(barrier);
    return NULL;
}

/* Runs regions beside another caller's, crowded ones and nested ones. */
static void share_workers(void) {
    pthread_barrier_t barrier;
    pthread_t other;
    CHECK(!pthread_barrier_init(&barrier, NULL, 2) && !pthread_create(&other, NULL, crowd_in, &barrier));
    pthread_barrier_wait(&barrier);
    for (int round = 0; round < 20; round++) team_size(omp_get_max_threads());
    pthread_barrier_wait(&barrier);
    CHECK(!pthread_join(other, NULL));
    team_size(4 * omp_get_max_threads());
    omp_set_max_active_levels(2);
#pragma omp parallel
    COMPARE(team_size(3), ==, 3);
}

__attribute__((constructor)) static void live_past(void) {
    if (!getenv("PAST")) return;
#pragma omp parallel
    kept = omp_get_thread_num();
    share_workers();
#pragma omp parallel
    COMPARE(kept, ==, omp_get_thread_num());
}

static void kernel_ids(void) {
    static pid_t first[MOST];
    char name[16], expected[16];
    CHECK(!pthread_getname_np(pthread_self(), expected, sizeof expected));
    for (int round = 0; round < 30; round++) {
#pragma omp parallel private(name)
        for (int step = 0; step < 3; step++) {
            if (round == 0) first[omp_get_thread_num()] = gettid();
            CHECK(is_own_kernel_thread() && gettid() == first[omp_get_thread_num()]);
            CHECK(!pthread_getname_np(pthread_self(), name, sizeof name) && !strcmp(name, expected));
#pragma omp barrier
        }
        if (round % 10 == 0) usleep(30000); /* the members fall asleep */
        if (round % 3 == 0 && getenv("PAST")) share_workers();
    }
}

/* Run on eight PUs. The inner teams fit, then do not, and then do again. */
static void nested_kernel_ids(void) {
    omp_set_max_active_levels(2);
    for (int round = 0; round < 20; round++) {
        int inner = round % 2 ? 9 : 4;
#pragma omp parallel num_threads(2)
        {
#pragma omp parallel num_threads(inner)
            CHECK(inner > 4 || is_own_kernel_thread());
            CHECK(is_own_kernel_thread());
        }
    }
}

DISTINCT void before_barrier(void) { work(1); }

static void barrier_to_step_over(void) {
#pragma omp parallel num_threads(4)
    {
        kept = omp_get_thread_num();
        if (kept == 1) before_barrier();
        if (kept != 1) usleep(100000);
#pragma omp barrier
        for (int line = 0; line < 3; line++)
            usleep(1);
    }
}

/* Callers whose regions never overlap do not crowd each other. */
static void *take_turn(void *unused) {
    static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
    for (int round = 0; round < 200; round++) {
        pthread_mutex_lock(&turn);
#pragma omp parallel
        CHECK(is_own_kernel_thread());
        pthread_mutex_unlock(&turn);
        sched_yield();
    }
    return unused;
}

static void callers_in_turn(void) {
    pthread_t others[3];
    for (int i = 0; i < COUNT(others); i++) CHECK(!pthread_create(&others[i], NULL, take_turn, NULL));
    take_turn(NULL);
    for (int i = 0; i < COUNT(others); i++) CHECK(!pthread_join(others[i], NULL));
}

static atomic_int answers[MOST];
static __thread uintptr_t stack_mark;

/* A collector scans from the handler's frame to the top of the thread's stack. */
static void answer(int number) {
    uintptr_t here = (uintptr_t)&number;
    CHECK(is_own_kernel_thread() && here - (stack_mark - (1 << 20)) < 2 << 20);
    answers[kept]++;
}

static void signal_all(const pthread_t *handles, int size) {
    for (int i = 0; i < size; i++) {
        int before = answers[i];
        CHECK(!pthread_kill(handles[i], SIGUSR1));
        while (answers[i] == before) usleep(100);
    }
}

/* A signal reaches each member at a barrier, and between regions both awake and asleep. */
static void directed_signals(void) {
    static pthread_t handles[MOST];
    int size = omp_get_max_threads();
    signal(SIGUSR1, answer);
#pragma omp parallel
    {
        stack_mark = (uintptr_t)__builtin_frame_address(0);
        handles[kept = omp_get_thread_num()] = pthread_self();
#pragma omp barrier
#pragma omp single
        signal_all(handles, size);
    }
    signal_all(handles, size);
    usleep(50000);
    signal_all(handles, size);
}

static void use_much_stack(int number) {
    volatile char room[600 << 10];
    for (size_t i = sizeof room; i > 0; i -= 1024) room[i - 1] = number;
}

/* With no alternate stack of the program's, such a handler counts on the thread's own. */
static void large_handler(void) {
    struct sigaction action = {.sa_handler = use_much_stack, .sa_flags = SA_ONSTACK};
    CHECK(!sigaction(SIGUSR1, &action, NULL));
#pragma omp parallel
    CHECK(!raise(SIGUSR1));
}

/* No thread of the runtime's is left to take a signal that every member has blocked. */
static void signal_masks(void) {
    sigset_t term;
    sigemptyset(&term);
    sigaddset(&term, SIGUSR2);
#pragma omp parallel
    {
        sigset_t now;
        CHECK(!pthread_sigmask(SIG_BLOCK, &term, &now) && !sigismember(&now, SIGUSR2));
    }
    for (clock_t used = -1000; clock() - used > 200; usleep(20000)) used = clock(); /* until all is still */
    CHECK(!kill(getpid(), SIGUSR2));
    usleep(20000);
    COMPARE(sigwaitinfo(&term, NULL), ==, SIGUSR2);
}

static int nth_cpu(const cpu_set_t *set, int rank) {
    rank %= CPU_COUNT(set);
    for (int cpu = 0;; cpu++)
        if (CPU_ISSET(cpu, set) && rank-- == 0) return cpu;
}

static void pinning(void) {
    cpu_set_t all;
    CHECK(!sched_getaffinity(0, sizeof all, &all));
#pragma omp parallel
    {
        cpu_set_t one;
        CPU_ZERO(&one);
        CPU_SET(nth_cpu(&all, omp_get_thread_num() + 1), &one);
        CHECK(!pthread_setaffinity_np(pthread_self(), sizeof one, &one));
    }
    for (int round = 0; round < 50; round++) {
#pragma omp parallel
        COMPARE(sched_getcpu(), ==, nth_cpu(&all, omp_get_thread_num() + 1));
    }
}

/* Run with places. */
static void masks_of_places(void) {
#pragma omp parallel
    {
        int cpus[CPU_SETSIZE], place = omp_get_place_num();
        cpu_set_t mask;
        omp_get_place_proc_ids(place, cpus);
        CHECK(!sched_getaffinity(0, sizeof mask, &mask));
        COMPARE(CPU_COUNT(&mask), ==, omp_get_place_num_procs(place));
        for (int i = 0; i < CPU_COUNT(&mask); i++) CHECK(CPU_ISSET(cpus[i], &mask));
    }
}

/* Both need the kernel and glibc to agree on who is running. */
static void kernel_ownership(void) {
    pthread_mutex_t mutex;
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_setprotocol(&kind, PTHREAD_PRIO_INHERIT);
    CHECK(!pthread_mutex_init(&mutex, &kind));
#pragma omp parallel for
    for (int i = 0; i < 32; i++) {
        CHECK(!pthread_mutex_lock(&mutex));
        usleep(100);
        CHECK(!pthread_mutex_unlock(&mutex) && !seteuid(geteuid()));
    }
}

SCENARIOS(SCENARIO(kernel_ids), SCENARIO(callers_in_turn), SCENARIO(directed_signals),
          SCENARIO(signal_masks), SCENARIO(pinning), SCENARIO(masks_of_places),
          SCENARIO(kernel_ownership), SCENARIO(nested_kernel_ids), SCENARIO(barrier_to_step_over),
          SCENARIO(large_handler))
