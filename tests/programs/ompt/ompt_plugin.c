/* A library whose constructor, which runs under the loader's lock, does what PLUGIN says. It is also a
   tool that uses OpenMP as it starts. */
#include "check.h"
#include <omp-tools.h>
#include <signal.h>

static bool is_asked(const char *what) { return !strcmp(getenv("PLUGIN"), what); }

static void *region(void *nothing) {
    int count = 0;
#pragma omp parallel num_threads(3)
    {
#pragma omp task
#pragma omp critical
        count++;
    }
    COMPARE(count, ==, 3);
    return nothing;
}

static void *make_lock(void *nothing) {
    omp_lock_t lock;
    omp_init_lock(&lock);
    omp_destroy_lock(&lock);
    return nothing;
}

static void in_pthread(void *(*run)(void *)) {
    pthread_t thread;
    CHECK(!pthread_create(&thread, NULL, run, NULL) && !pthread_join(thread, NULL));
}

/* The program's other thread starts the search for a tool when it gets the signal. */
static void overtake_search(void) {
    const char *log = getenv("OMP_TOOL_VERBOSE_INIT");
    CHECK(!kill(getpid(), SIGUSR1));
    while (access(log, F_OK)) usleep(1000);
    region(NULL);
}

__attribute__((constructor)) static void construct(void) {
    if (is_asked("join")) in_pthread(region);
    if (is_asked("region") || is_asked("pause") || is_asked("exit")) region(NULL);
    if (is_asked("pause")) CHECK(!omp_pause_resource_all(omp_pause_hard));
    if (is_asked("exit")) exit(0);
    if (is_asked("overtake")) overtake_search();
}

static int initialize(ompt_function_lookup_t lookup, int device, ompt_data_t *data) {
    (void)lookup, (void)device, (void)data;
    if (is_asked("helper")) in_pthread(make_lock);
    return 1;
}

static void finalize(ompt_data_t *data) { (void)data, puts("finalised"); }

ompt_start_tool_result_t *ompt_start_tool(unsigned version, const char *runtime_version) {
    static ompt_start_tool_result_t result = {initialize, finalize, {0}};
    (void)version, (void)runtime_version;
    return &result;
}
