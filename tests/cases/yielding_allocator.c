/* An allocator may call sched_yield, as one with a contended spin lock does. */
#include <omp.h>
#include <sched.h>
#include <stddef.h>

void *__libc_malloc(size_t size);
void __libc_free(void *block);

void *malloc(size_t size) {
    sched_yield();
    return __libc_malloc(size);
}

void free(void *block) {
    sched_yield();
    __libc_free(block);
}

int main(void) {
    int members = 0;
    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(8) reduction(+ : members)
#pragma omp parallel num_threads(4) reduction(+ : members)
    members++;
    return members != 32;
}
