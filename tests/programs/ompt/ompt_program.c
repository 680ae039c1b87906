/* Constructs in known numbers, for a tool to count. */
#include "check.h"
#include <dlfcn.h>
#include <signal.h>

/* GCC's library lacks it. */
extern int omp_control_tool(int, int, void *) __attribute__((weak));

static atomic_int sum;

static void loops(void) {
#pragma omp parallel num_threads(3)
    {
#pragma omp for schedule(dynamic, 2)
        for (int i = 0; i < 21; i += 2) sum++;
#pragma omp for schedule(guided) nowait
        for (unsigned long long i = 1ULL << 63; i < (1ULL << 63) + 9; i++) sum++;
#pragma omp for schedule(dynamic) ordered
        for (int i = 5; i > 0; i--) {
#pragma omp ordered
            sum++;
        }
#pragma omp for schedule(dynamic) ordered(2)
        for (int i = 0; i < 3; i++)
            for (int j = 0; j < 2; j++) {
#pragma omp ordered depend(sink : i - 1, j)
                sum++;
#pragma omp ordered depend(source)
            }
#pragma omp sections
        {
            sum++;
#pragma omp section
            sum++;
        }
        int chosen;
#pragma omp single copyprivate(chosen)
        chosen = 1;
#pragma omp single nowait
        sum += chosen;
    }
#pragma omp parallel for schedule(dynamic) num_threads(2)
    for (int i = 0; i < 4; i++) sum++;
    COMPARE(sum, ==, 11 + 9 + 5 + 6 + 2 + 1 + 4);
}

static void locks(void) {
    omp_lock_t lock;
    omp_nest_lock_t nest;
    omp_init_lock(&lock);
    omp_init_nest_lock(&nest);
#pragma omp parallel num_threads(3)
    {
        omp_set_lock(&lock);
        omp_unset_lock(&lock);
        omp_set_nest_lock(&nest);
        COMPARE(omp_test_nest_lock(&nest), ==, 2);
        omp_unset_nest_lock(&nest);
        omp_unset_nest_lock(&nest);
#pragma omp critical
        sum++;
#pragma omp critical(named)
        sum++;
    }
    CHECK(omp_test_lock(&lock) && !omp_test_lock(&lock));
    omp_unset_lock(&lock);
    omp_destroy_lock(&lock);
    omp_destroy_nest_lock(&nest);
}

static void tasks(void) {
    int x = 0, total = 0;
#pragma omp parallel num_threads(2)
#pragma omp single
    {
        /* It cannot complete before its successors exist. */
        omp_event_handle_t event = 0;
#pragma omp task detach(event) depend(out : x)
        x = 1;
        for (int i = 0; i < 2; i++) {
#pragma omp task depend(in : x)
            sum += x;
        }
        omp_fulfill_event(event);
#pragma omp taskwait
#pragma omp task depend(mutexinoutset : total)
        total++;
#pragma omp taskwait depend(in : x)
#pragma omp task if (0)
        sum++;
#pragma omp taskwait
#pragma omp taskloop num_tasks(3) reduction(+ : total)
        for (int i = 0; i < 7; i++) total++;
    }
    CHECK(sum == 3 && total == 8);
}

static void cancellation(void) {
#pragma omp parallel num_threads(3)
    {
#pragma omp single
#pragma omp taskgroup
        {
            omp_event_handle_t event = 0;
#pragma omp task detach(event) depend(out : sum)
            work(1);
#pragma omp task depend(in : sum)
            sum++;
#pragma omp task if (0)
            {
#pragma omp cancel taskgroup
            }
            omp_fulfill_event(event);
        }
#pragma omp barrier
        if (omp_get_thread_num() == 1) {
#pragma omp cancel parallel
        }
#pragma omp barrier
        sum++;
    }
    COMPARE(sum, ==, 0);
}

static void leagues(void) {
#pragma omp teams num_teams(3)
#pragma omp parallel num_threads(2)
    work(1);
    COMPARE(omp_control_tool(3, 4, NULL), ==, 34);
}

/* The inner teams change size, so their threads come and go. */
static void nested(void) {
    omp_set_max_active_levels(2);
    for (int round = 0; round < 3; round++) {
#pragma omp parallel num_threads(3 + round)
#pragma omp parallel num_threads(6 - round)
        sum++;
        if (round == 1) CHECK(!omp_pause_resource_all(omp_pause_hard));
    }
    COMPARE(sum, ==, 18 + 20 + 20);
}

static void *region(void *nothing) {
#pragma omp parallel num_threads(2)
    sum++;
    return nothing;
}

static void callers(void) {
    pthread_t threads[3];
    for (int i = 0; i < COUNT(threads); i++) CHECK(!pthread_create(&threads[i], NULL, region, NULL));
    for (int i = 0; i < COUNT(threads); i++) CHECK(!pthread_join(threads[i], NULL));
}

static void forks(void) {
    region(NULL);
    pid_t child = fork();
    region(NULL);
    if (!child) exit(0);
    reap(child);
}

static void exits(void) {
#pragma omp parallel num_threads(3)
    {
        if (omp_get_thread_num() == 1) exit(0);
#pragma omp barrier
        abort();
    }
}

static int own_value;
#pragma omp threadprivate(own_value)

static void check_own_values(void) {
#pragma omp parallel num_threads(3)
    COMPARE(own_value, ==, 1 + omp_get_thread_num());
}

/* The handler comes before the tool's, so it runs after the tool is finalised. */
__attribute__((constructor)) static void register_handler(void) {
    if (getenv("CHECK_AT_EXIT")) atexit(check_own_values);
}

static void outlives(void) {
    team_size(5);
#pragma omp parallel num_threads(3)
    own_value = 1 + omp_get_thread_num();
}

static void load_plugin(void) { CHECK(dlopen(getenv("PLUGIN_FILE"), RTLD_NOW)); }

static void loads(void) {
    CHECK(omp_get_max_threads() > 0);
    load_plugin();
}

static void *ask_on_signal(void *signals) {
    int signal;
    CHECK(!sigwait(signals, &signal) && omp_get_max_threads() > 0);
    return NULL;
}

static void loads_during_search(void) {
    sigset_t signals;
    pthread_t thread;
    sigemptyset(&signals), sigaddset(&signals, SIGUSR1);
    CHECK(!pthread_sigmask(SIG_BLOCK, &signals, NULL) && !pthread_create(&thread, NULL, ask_on_signal, &signals));
    load_plugin();
    CHECK(!pthread_join(thread, NULL));
    region(NULL);
}

static void control(void) { printf("%d\n", omp_control_tool(1, 2, NULL)); }

SCENARIOS(SCENARIO(loops), SCENARIO(locks), SCENARIO(tasks), SCENARIO(cancellation), SCENARIO(leagues),
          SCENARIO(nested), SCENARIO(callers), SCENARIO(forks), SCENARIO(exits), SCENARIO(control),
          SCENARIO(outlives), SCENARIO(loads), SCENARIO(loads_during_search))
