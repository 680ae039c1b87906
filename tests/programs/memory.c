/* The NUMA routines keep data intact on any machine and runtime. With an argument, the program is on
   Marcel with that many nodes (0 for any number), and checks its refusals too. */
#include "check.h"
#include <marcel.h>

enum { LENGTH = 1 << 18, BYTES = LENGTH * sizeof(long) };

static void use(long *data, int nodes) {
    CHECK(data);
    for (long i = 0; i < LENGTH; i++) data[i] += i;
    COMPARE(marcel_node_of(data), <, nodes);
    COMPARE(marcel_migrate(data, BYTES, nodes - 1), ==, 0);
    COMPARE(marcel_attach_team_memory(data, BYTES), ==, 0);
    COMPARE(marcel_migrate_on_next_touch(data, BYTES), ==, 0);
#pragma omp parallel for num_threads(4)
    for (long part = 0; part < LENGTH; part += LENGTH / 4) {
        COMPARE(marcel_attach_memory(data + part, BYTES / 4), ==, 0);
        for (long i = part; i < part + LENGTH / 8; i++) COMPARE(data[i], ==, i);
    }
    marcel_cancel_next_touch(data, BYTES);
    marcel_detach_memory(data, BYTES / 2);
    for (long i = 0; i < LENGTH; i++) COMPARE(data[i], ==, i);
    omp_locality_domain_free(data);
}

static void misuse(int nodes) {
    static long word;
    CHECK(!omp_locality_domain_allocate_on_node(1, 1, nodes) && errno == EINVAL);
    CHECK(!omp_locality_domain_allocate_interleaved(PTRDIFF_MAX, 1) && errno == ENOMEM);
    CHECK(!omp_locality_domain_allocate_block_cyclic(1, 1, 0) && errno == EINVAL);
    COMPARE(marcel_migrate(&word, sizeof word, -1), ==, EINVAL);
    COMPARE(marcel_attach_memory(NULL, 8), ==, EFAULT);
    COMPARE(marcel_node_of(NULL), ==, -1);
}

int main(int count, char **arguments) {
    int nodes = marcel_node_count();
    use(omp_locality_domain_allocate_on_node(LENGTH, sizeof(long), nodes - 1), nodes);
    use(omp_locality_domain_allocate_interleaved(LENGTH, sizeof(long)), nodes);
    use(omp_locality_domain_allocate_block_cyclic(LENGTH, sizeof(long), 1000), nodes);
    use(omp_locality_domain_allocate_block_cyclic_2d(LENGTH / 1024, 1024, sizeof(long), 8, 512), nodes);
    omp_locality_domain_free(NULL);
    if (count > 1) {
        if (atoi(arguments[1])) COMPARE(nodes, ==, atoi(arguments[1]));
        misuse(nodes);
    }
#pragma omp parallel
#pragma omp single
    for (int task = 0; task < 200; task++) {
        omp_set_affinity(task);
#pragma omp task
        COMPARE(marcel_current_node(), ==, task % nodes);
    }
}
