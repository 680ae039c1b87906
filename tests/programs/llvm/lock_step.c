/* Usage: lock_step ROUNDS. In each region a token goes round a ring of threads that wait for it by
   flushing, which calls the runtime in Clang's code and not in GCC's. */
#include "check.h"

enum { THREADS = 4 };

int main(int argc, char **argv) {
    CHECK(argc == 2);
    for (int round = 0; round < atoi(argv[1]); round++) {
        atomic_int token = 0;
#pragma omp parallel num_threads(THREADS)
        for (int mine = omp_get_thread_num(); mine < 2 * THREADS; mine += THREADS) {
            while (atomic_load_explicit(&token, memory_order_relaxed) != mine) {
#pragma omp flush
            }
            token++;
        }
        COMPARE(token, ==, 2 * THREADS);
    }
}
