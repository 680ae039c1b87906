/* Marcel's extensions to OpenMP, for C and C++.

   The hints need no linker flag. A program that uses only them links against Marcel's libgomp.so.1
   or GCC's and runs on either; on GCC's they do nothing.

   SPDX-License-Identifier: MIT OR Apache-2.0 */

#ifndef MARCEL_H
#define MARCEL_H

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

#ifdef __cplusplus
}
#endif

#endif
