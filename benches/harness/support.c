#define _GNU_SOURCE
#include "harness.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

bool quick;

void print_runtime(void) {
    Dl_info info;
    CHECK(dladdr(dlsym(RTLD_DEFAULT, "GOMP_parallel"), &info));
    char *path = realpath(info.dli_fname, NULL);
    printf("runtime %s\n", path ? path : info.dli_fname);
    free(path);
}

double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

struct timing since(double start, double operations) {
    return (struct timing){now() - start, operations};
}

void *allocate(size_t count, size_t size) {
    void *memory;
    CHECK(posix_memalign(&memory, 64, count * size) == 0);
    return memset(memory, 0, count * size);
}

unsigned long churn(unsigned long seed, long steps) {
    while (steps-- > 0) seed = (seed ^ seed >> 31) * 0x9e3779b97f4a7c15 + 1;
    return seed;
}

void check_failed(const char *condition, const char *file, int line) {
    fprintf(stderr, "%s:%d: check failed: %s\n", file, line, condition);
    _Exit(1);
}
