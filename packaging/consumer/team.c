/* Succeeds if a team of four runs on Marcel, whose locks are no larger than the compiler's. */
#include <marcel.h>
#include <omp.h>

int main(void)
{
    int on_marcel = 0;
#pragma omp parallel num_threads(4) reduction(+ : on_marcel)
    on_marcel += marcel_current_pu() >= 0;

    struct { omp_nest_lock_t lock; volatile long after; } pair = {.after = -1};
    omp_init_nest_lock(&pair.lock);
    omp_set_nest_lock(&pair.lock);
    return on_marcel != 4 || pair.after != -1;
}
