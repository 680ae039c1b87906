/* Usage: graphs SEEDS THREADS...
   Checks seeded random task graphs in teams of each size. NEWER_KINDS=0 keeps to GCC 12's. */
#include "graph.h"

int main(int argc, char **argv) {
    bool newer_kinds = !getenv("NEWER_KINDS") || atoi(getenv("NEWER_KINDS"));
    CHECK(argc > 2);
    for (int i = 2; i < argc; i++)
        for (int seed = 0, threads = atoi(argv[i]); seed < atoi(argv[1]); seed++) {
            dprintf(STDOUT_FILENO, "%d threads, seed %d\n", threads, seed);
#pragma omp parallel num_threads(threads)
            {
                /* One large graph, beside a small one from each thread and from a task of each. */
                uint64_t mine = (seed * 100 + threads) * 100 + omp_get_thread_num();
#pragma omp masked
                check_random_graph(mine, 1000, newer_kinds);
#pragma omp task
                check_random_graph(~mine, 50, newer_kinds);
                check_random_graph(mine << 32, 50, newer_kinds);
            }
        }
}
