/* Marcel's extensions to OpenMP, for C and C++.

   The hints need no linker flag. A program that uses only them links against Marcel's libgomp.so.1
   or GCC's and runs on either; on GCC's they do nothing. All else needs Marcel's, to link and to run.

   SPDX-License-Identifier: MIT OR Apache-2.0 */

#ifndef MARCEL_H
#define MARCEL_H

#include <stddef.h>
#include <stdint.h>

/* A weak reference is null on another runtime. Reaching it through the GOT leaves that to the
   loader, even in a program that is not position-independent. */
#if defined(__has_attribute)
#if __has_attribute(__noplt__)
#define MARCEL_OPTIONAL_ __attribute__((__weak__, __noplt__, __visibility__("default")))
#endif
#endif
#ifndef MARCEL_OPTIONAL_
#define MARCEL_OPTIONAL_ __attribute__((__weak__, __visibility__("default")))
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Hints */

/* Sets the calling thread's load, in any unit that its siblings share. The load passes to the teams
   that the thread opens. 0 or less withdraws the hint. */
MARCEL_OPTIONAL_ void marcel_set_load(int load);

/* Returns hwloc's logical index of the PU that runs the calling thread; -1 on another runtime. */
MARCEL_OPTIONAL_ int marcel_current_pu(void);

/* Chooses how the tasks that the caller's innermost taskgroup creates from now on are scheduled.
   `policy` is a value of MARCEL_TASK_SCHEDULE, such as "reorder". Returns 0, or EINVAL for an unknown
   policy or outside a taskgroup; always 0 on another runtime. */
MARCEL_OPTIONAL_ int marcel_task_schedule(const char *policy);

static __inline__ void marcel_set_load_if_present_(int load)
{
    if (marcel_set_load)
        marcel_set_load(load);
}

static __inline__ int marcel_current_pu_if_present_(void)
{
    return marcel_current_pu ? marcel_current_pu() : -1;
}

static __inline__ int marcel_task_schedule_if_present_(const char *policy)
{
    return marcel_task_schedule ? marcel_task_schedule(policy) : 0;
}

#define marcel_set_load(load) marcel_set_load_if_present_(load)
#define marcel_current_pu() marcel_current_pu_if_present_()
#define marcel_task_schedule(policy) marcel_task_schedule_if_present_(policy)

/* Threads

   From here on, a routine that returns `int` returns 0 or an error code of <errno.h>: EINVAL for a
   null pointer, a negative load or an object that has been destroyed, ESRCH for a thread that has
   been joined or is unknown, and what its comment names. Any thread may call any routine, inside or
   outside OpenMP regions. A Marcel thread that waits lets its worker run others. The handles of
   threads and bubbles are never 0 and never reused; a forked child has none of its parent's. */

typedef uint64_t marcel_t;
typedef uint64_t marcel_bubble_t;

/* All zeroes, as in MARCEL_ATTR_INITIALIZER, are the defaults. */
typedef struct marcel_attr {
    /* The bubble that the thread starts in. */
    marcel_bubble_t bubble;
    /* In bytes, in place of OMP_STACKSIZE. It implies fresh_tls. */
    size_t stack_size;
    /* As for marcel_set_load. */
    int load;
    /* A thread's thread-local variables are its own while it lives, but as in a thread pool an
       earlier thread may have left values in them. If this is not 0, they are initialised for it and
       destroyed soon after its end, at the cost of creating a pthread. */
    int fresh_tls;
    uint64_t reserved_[2];
} marcel_attr_t;

#define MARCEL_ATTR_INITIALIZER {0, 0, 0, 0, {0, 0}}

/* Starts a thread, which ends by returning from `start`: not by pthread_exit, nor by an exception.
   `attributes` may be null. EAGAIN: the limit on threads or on address space is reached. */
int marcel_create(marcel_t *thread, const marcel_attr_t *attributes, void *(*start)(void *),
                  void *argument);

/* Waits for a thread to end. `result` may be null. EDEADLK: it is the caller. EINVAL: it is
   detached, or another thread is joining it. */
int marcel_join(marcel_t thread, void **result);

/* Lets a thread end without being joined. EINVAL: it is detached or being joined. */
int marcel_detach(marcel_t thread);

/* Returns the calling thread, or 0 if marcel_create did not start it. */
marcel_t marcel_self(void);

/* Lets the threads that wait for this worker run. */
void marcel_yield(void);

/* Waits for at least this long. EINVAL: that is negative or not a finite time. */
int marcel_sleep(double seconds);

/* Mutexes, conditions and barriers, which are for the threads of one process */

struct timespec;

typedef struct marcel_mutex { uint64_t private_[4]; } marcel_mutex_t;
typedef struct marcel_cond { uint64_t private_[6]; } marcel_cond_t;
typedef struct marcel_barrier { void *private_; } marcel_barrier_t;

#define MARCEL_MUTEX_INITIALIZER {{0}}
#define MARCEL_COND_INITIALIZER {{0}}
#define MARCEL_BARRIER_SERIAL_THREAD (-1)

int marcel_mutex_init(marcel_mutex_t *mutex);
/* EBUSY: it is locked. */
int marcel_mutex_destroy(marcel_mutex_t *mutex);
/* EDEADLK: the caller holds it. */
int marcel_mutex_lock(marcel_mutex_t *mutex);
/* EBUSY: it is locked. */
int marcel_mutex_trylock(marcel_mutex_t *mutex);
/* EPERM: the caller does not hold it. */
int marcel_mutex_unlock(marcel_mutex_t *mutex);

int marcel_cond_init(marcel_cond_t *condition);
/* EBUSY: a waiter has not been signalled. */
int marcel_cond_destroy(marcel_cond_t *condition);
/* May return without a signal. EPERM: the caller does not hold the mutex. */
int marcel_cond_wait(marcel_cond_t *condition, marcel_mutex_t *mutex);
/* Likewise. ETIMEDOUT: `deadline` has come, by CLOCK_REALTIME as it was set at the call. */
int marcel_cond_timedwait(marcel_cond_t *condition, marcel_mutex_t *mutex,
                          const struct timespec *deadline);
int marcel_cond_signal(marcel_cond_t *condition);
int marcel_cond_broadcast(marcel_cond_t *condition);

/* EINVAL: `count` is not positive. */
int marcel_barrier_init(marcel_barrier_t *barrier, int count);
/* EBUSY: a thread is waiting for others. */
int marcel_barrier_destroy(marcel_barrier_t *barrier);
/* Waits for `count` threads, and returns MARCEL_BARRIER_SERIAL_THREAD in one of them. */
int marcel_barrier_wait(marcel_barrier_t *barrier);

/* Bubbles: threads and bubbles that work together, and that the scheduler keeps close */

int marcel_bubble_create(marcel_bubble_t *bubble);
/* Gives up the handle. The bubble itself lasts for as long as it holds anything. */
int marcel_bubble_destroy(marcel_bubble_t bubble);
/* Sets the load of the whole bubble, in place of the sum of what it holds. 0 withdraws it. */
int marcel_bubble_set_load(marcel_bubble_t bubble, int load);
/* Puts a thread in a bubble until it ends. A running thread moves when it next waits.
   EBUSY: it is in a bubble already. */
int marcel_bubble_insert_thread(marcel_bubble_t bubble, marcel_t thread);
/* Puts `inner` in a bubble for good. EBUSY: it is in one already. ELOOP: it would hold itself. */
int marcel_bubble_insert_bubble(marcel_bubble_t bubble, marcel_bubble_t inner);
/* These give the bubble that holds a bubble or a thread, or 0 if there is none. */
int marcel_bubble_holder(marcel_bubble_t bubble, marcel_bubble_t *holder);
int marcel_thread_holder(marcel_t thread, marcel_bubble_t *holder);

/* Tasks */

/* A task that reads what a tag stands for comes after the earlier tasks that write it. One that
   writes comes after all earlier tasks with the tag. */
enum { MARCEL_IN = 1, MARCEL_OUT = 2, MARCEL_INOUT = 3 };

typedef struct marcel_tag {
    /* Any integer, or an address. */
    intptr_t tag;
    int access;
} marcel_tag_t;

/* Calls `body`, which spawns tasks, and returns once they have all ended. */
int marcel_tasks(void (*body)(void *), void *argument);
/* Creates a task, which may have run when this returns. The `count` tags are copied; `argument` is
   not. A task may take locks, but may wait for another task only through tags.
   EPERM: the caller is not a body of marcel_tasks; a task that wants tasks calls that itself. */
int marcel_task_spawn(void (*run)(void *), void *argument, const marcel_tag_t *tags, int count);
/* Waits for the tasks that have been spawned so far. EPERM: as above. */
int marcel_task_wait(void);

#ifdef __cplusplus
}
#endif

#endif
