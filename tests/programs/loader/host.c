/* Usage: host LIBRARY [RUNTIME]. Opens a library with a runtime of its own, and perhaps that runtime
   first. Marcel must be the only one in the process, however it is reached. */
#include <dlfcn.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void require(int condition, const char *complaint) {
    if (!condition) fprintf(stderr, "%s\n", complaint), exit(1);
}

static void *open_library(const char *name) {
    void *library = dlopen(name, RTLD_NOW);
    require(library != NULL, dlerror());
    return library;
}

int main(int, char **argv) {
    void *runtime = argv[2] ? open_library(argv[2]) : NULL, *library = open_library(argv[1]);
    void (*limit)(int) = dlsym(runtime ? runtime : library, "omp_set_num_threads");
    int (*team)(void) = dlsym(library, "team");
    require(limit == dlsym(RTLD_DEFAULT, "omp_set_num_threads"), "dlsym reaches another runtime");

    char line[4096];
    FILE *maps = fopen("/proc/self/maps", "r");
    while (fgets(line, sizeof line, maps)) require(!strstr(line, "/bundled/"), line);
    require(!strstr(getenv("LD_PRELOAD"), "/proc/"), "children would inherit the aliases");

    cpu_set_t mask;
    sched_getaffinity(0, sizeof mask, &mask);
    limit(3);
    printf("%d CPUs, a team of %d\n", CPU_COUNT(&mask), team());
}
