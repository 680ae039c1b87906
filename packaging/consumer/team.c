/* Succeeds if a team of four runs on Marcel. */
#include <marcel.h>

int main(void)
{
    int on_marcel = 0;
#pragma omp parallel num_threads(4) reduction(+ : on_marcel)
    on_marcel += marcel_current_pu() >= 0;
    return on_marcel != 4;
}
