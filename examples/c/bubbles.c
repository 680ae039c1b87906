/* Two teams of threads, each in a bubble with a load, add up two ranges of unequal length. */
#include <marcel.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { TEAMS = 2, THREADS = 4 };

struct part {
    long first, end;
};

static marcel_mutex_t lock = MARCEL_MUTEX_INITIALIZER;
static long total;

static void check(int error) {
    if (error) {
        fprintf(stderr, "bubbles: %s\n", strerror(error));
        exit(1);
    }
}

static void *add(void *argument) {
    const struct part *part = argument;
    long sum = 0;
    for (long n = part->first; n < part->end; n++)
        sum += n;
    check(marcel_mutex_lock(&lock));
    total += sum;
    check(marcel_mutex_unlock(&lock));
    return NULL;
}

int main(void) {
    const int lengths[TEAMS] = {200, 50};
    struct part parts[TEAMS * THREADS];
    marcel_t threads[TEAMS * THREADS];
    marcel_bubble_t all;
    long next = 1;

    check(marcel_bubble_create(&all));
    for (int team = 0; team < TEAMS; team++) {
        marcel_attr_t attributes = MARCEL_ATTR_INITIALIZER;
        check(marcel_bubble_create(&attributes.bubble));
        check(marcel_bubble_set_load(attributes.bubble, lengths[team]));
        check(marcel_bubble_insert_bubble(all, attributes.bubble));
        for (int i = team * THREADS; i < (team + 1) * THREADS; i++) {
            parts[i] = (struct part){next, next + lengths[team]};
            next = parts[i].end;
            check(marcel_create(&threads[i], &attributes, add, &parts[i]));
        }
        check(marcel_bubble_destroy(attributes.bubble));
    }
    for (int i = 0; i < TEAMS * THREADS; i++)
        check(marcel_join(threads[i], NULL));
    check(marcel_bubble_destroy(all));
    printf("sum %ld\n", total);
}
