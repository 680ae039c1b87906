/* A token goes round a crowded team whose threads wait in the kernel, and no wait is interrupted. */
#include "check.h"
#include <poll.h>
#include <semaphore.h>

enum { THREADS = 20, LAPS = 30 };

int main(void) {
    int pipes[THREADS][2], token = 0;
    sem_t finished;
    sem_init(&finished, 0, 0);
    for (int i = 0; i < THREADS; i++) CHECK(!pipe(pipes[i]));
    COMPARE(write(pipes[THREADS - 1][1], &token, sizeof token), ==, sizeof token);
#pragma omp parallel num_threads(THREADS) private(token)
    {
        /* Downwards, so that the thread with the token is the last one to start. */
        int me = omp_get_thread_num(), next = (me + THREADS - 1) % THREADS;
        for (int lap = 0; lap < LAPS; lap++) {
            COMPARE(poll(&(struct pollfd){pipes[me][0], POLLIN, 0}, 1, -1), ==, 1);
            COMPARE(read(pipes[me][0], &token, sizeof token), ==, sizeof token);
            COMPARE(token++, ==, lap * THREADS + THREADS - 1 - me);
            COMPARE(write(pipes[next][1], &token, sizeof token), ==, sizeof token);
        }
        CHECK(!usleep(2000));
#pragma omp barrier
        if (me > 0) CHECK(!sem_post(&finished));
        for (int i = 1; me == 0 && i < THREADS; i++) CHECK(!sem_wait(&finished));
    }
}
