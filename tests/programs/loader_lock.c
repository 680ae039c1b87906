/* A thread's first use of the runtime, while another thread holds the loader's locks and waits for
 * it. PLUGIN names a library whose constructor calls `in_constructor`. */
#include "check.h"
#include <dlfcn.h>
#include <link.h>
#include <semaphore.h>

static sem_t is_locked, is_done;

static void *use_the_runtime(void *unused) {
    while (sem_wait(&is_locked)) {}
    COMPARE(team_size(2), ==, 2);
    atomic_int tasks = 0;
    omp_set_max_active_levels(2);
#pragma omp parallel num_threads(3)
#pragma omp parallel num_threads(omp_get_num_procs() + 1)
#pragma omp single
    for (int i = 0; i < 10; i++) {
#pragma omp task depend(inout : tasks)
        tasks++;
    }
    COMPARE(tasks, ==, 30);
    sem_post(&is_done);
    return unused;
}

static int while_listing(struct dl_phdr_info *object, size_t size, void *unused) {
    (void)object, (void)size, (void)unused;
    sem_post(&is_locked);
    while (sem_wait(&is_done)) {}
    return 1;
}

/* dlopen holds one of the loader's locks here, and dl_iterate_phdr takes the other. */
void in_constructor(void) { CHECK(dl_iterate_phdr(while_listing, NULL)); }

int main(void) {
    pthread_t user;
    CHECK(!sem_init(&is_locked, 0, 0) && !sem_init(&is_done, 0, 0));
    CHECK(!pthread_create(&user, NULL, use_the_runtime, NULL));
    CHECK(dlopen(getenv("PLUGIN"), RTLD_NOW));
    return pthread_join(user, NULL);
}
