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
/* Like marcel_attach_memory, below, for a bubble or another thread. */
int marcel_bubble_attach_memory(marcel_bubble_t bubble, const void *data, size_t bytes);
int marcel_thread_attach_memory(marcel_t thread, const void *data, size_t bytes);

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

/* Memory on NUMA nodes

   Nodes are numbered from 0, among those that have a usable PU. These routines are hints too: on
   another runtime there is one node, memory comes from calloc, and nothing moves. */

/* Declares a routine, and a form of it that does `otherwise` on another runtime. */
#define MARCEL_HINT_(type, name, parameters, present, otherwise) \
    MARCEL_OPTIONAL_ type name parameters; \
    static __inline__ type name##_if_present_ parameters \
    { \
        if (name) { present; } else { otherwise; } \
    }

/* The number of nodes, and the node of the PU that runs the calling thread. */
MARCEL_HINT_(int, marcel_node_count, (void), return marcel_node_count(), return 1)
MARCEL_HINT_(int, marcel_current_node, (void), return marcel_current_node(), return 0)

/* The node of the page at `address`, or -1 if it has none or that is unknown. It is not touched. */
MARCEL_HINT_(int, marcel_node_of, (const void *address), return marcel_node_of(address), return -1)

/* Asks that the next task that the calling thread creates run on `node`, modulo their number. */
MARCEL_HINT_(void, omp_set_affinity, (int node), omp_set_affinity(node), return)

/* Allocate `count` zeroed elements of `size` bytes, in whole pages: on one node, page by page over
   all nodes, or with `block` elements to each node in turn. They return NULL and set errno to
   ENOMEM, or to EINVAL for an unknown node or an empty block. */
MARCEL_HINT_(void *, omp_locality_domain_allocate_on_node, (size_t count, size_t size, int node),
             return omp_locality_domain_allocate_on_node(count, size, node),
             return __builtin_calloc(count, size))
MARCEL_HINT_(void *, omp_locality_domain_allocate_interleaved, (size_t count, size_t size),
             return omp_locality_domain_allocate_interleaved(count, size),
             return __builtin_calloc(count, size))
MARCEL_HINT_(void *, omp_locality_domain_allocate_block_cyclic,
             (size_t count, size_t size, size_t block),
             return omp_locality_domain_allocate_block_cyclic(count, size, block),
             return __builtin_calloc(count, size))

/* The same for a matrix, whose tiles are dealt over the squarest grid of nodes. It is row-major
   here, and column-major in marcel.f90. */
MARCEL_HINT_(void *, omp_locality_domain_allocate_block_cyclic_2d,
             (size_t rows, size_t columns, size_t size, size_t height, size_t width),
             return omp_locality_domain_allocate_block_cyclic_2d(rows, columns, size, height, width),
             return __builtin_mul_overflow(rows, columns, &rows) ? NULL : __builtin_calloc(rows, size))

/* Frees such memory, with its attachments and marks. NULL is ignored. */
MARCEL_HINT_(void, omp_locality_domain_free, (void *data),
             omp_locality_domain_free(data), __builtin_free(data))

/* Moves the pages of a range to `node`. This and the next routines that return an int return 0,
   EINVAL for an unknown node, or EFAULT for a range that is found not to be mapped. */
MARCEL_HINT_(int, marcel_migrate, (const void *data, size_t bytes, int node),
             return marcel_migrate(data, bytes, node), return 0)

/* Say that the calling thread, or its innermost team, works on a range. Placement then prefers the
   node where that lies, and its pages follow when the owner stays on another node. An attachment
   replaces those that it overlaps, and marcel_detach_memory ends those that its range overlaps. */
MARCEL_HINT_(int, marcel_attach_memory, (const void *data, size_t bytes),
             return marcel_attach_memory(data, bytes), return 0)
MARCEL_HINT_(int, marcel_attach_team_memory, (const void *data, size_t bytes),
             return marcel_attach_team_memory(data, bytes), return 0)
MARCEL_HINT_(void, marcel_detach_memory, (const void *data, size_t bytes),
             marcel_detach_memory(data, bytes), return)

/* Moves each whole page of a writable range to the node of the next thread that reads or writes it.
   Until then, a system call that is given the page fails with EFAULT. Cancel before any I/O on the
   range, and before freeing it otherwise than by omp_locality_domain_free. */
MARCEL_HINT_(int, marcel_migrate_on_next_touch, (void *data, size_t bytes),
             return marcel_migrate_on_next_touch(data, bytes), return 0)
MARCEL_HINT_(void, marcel_cancel_next_touch, (const void *data, size_t bytes),
             marcel_cancel_next_touch(data, bytes), return)

#define marcel_node_count() marcel_node_count_if_present_()
#define marcel_current_node() marcel_current_node_if_present_()
#define marcel_node_of(address) marcel_node_of_if_present_(address)
#define omp_set_affinity(node) omp_set_affinity_if_present_(node)
#define omp_locality_domain_allocate_on_node(count, size, node) \
    omp_locality_domain_allocate_on_node_if_present_(count, size, node)
#define omp_locality_domain_allocate_interleaved(count, size) \
    omp_locality_domain_allocate_interleaved_if_present_(count, size)
#define omp_locality_domain_allocate_block_cyclic(count, size, block) \
    omp_locality_domain_allocate_block_cyclic_if_present_(count, size, block)
#define omp_locality_domain_allocate_block_cyclic_2d(rows, columns, size, height, width) \
    omp_locality_domain_allocate_block_cyclic_2d_if_present_(rows, columns, size, height, width)
#define omp_locality_domain_free(data) omp_locality_domain_free_if_present_(data)
#define marcel_migrate(data, bytes, node) marcel_migrate_if_present_(data, bytes, node)
#define marcel_attach_memory(data, bytes) marcel_attach_memory_if_present_(data, bytes)
#define marcel_attach_team_memory(data, bytes) marcel_attach_team_memory_if_present_(data, bytes)
#define marcel_detach_memory(data, bytes) marcel_detach_memory_if_present_(data, bytes)
#define marcel_migrate_on_next_touch(data, bytes) \
    marcel_migrate_on_next_touch_if_present_(data, bytes)
#define marcel_cancel_next_touch(data, bytes) marcel_cancel_next_touch_if_present_(data, bytes)

#ifdef __cplusplus
}
#endif

#endif
