/* The symbols that exist under a version other than their default one. They stay out of the
   crate, because a Rust program that links it has no version script. */

	.macro versioned name, version, target
	.globl \name\().\version
	.type \name\().\version, @function
\name\().\version:
	jmp \target
	.size \name\().\version, . - \name\().\version
	.symver \name\().\version, \name@\version, remove
	.endm

	.text

/* The locks of GCC 4.3 and older, where a nestable one belongs to a thread. */
	.macro old_lock name, target
	versioned omp_\name, OMP_1.0, \target
	versioned omp_\name\()_, OMP_1.0, \target
	.endm

	.irp name, init_lock, destroy_lock, set_lock, unset_lock, test_lock, init_nest_lock, destroy_nest_lock, unset_nest_lock
	old_lock \name, omp_\name
	.endr
	old_lock set_nest_lock, shim_set_old_nest_lock
	old_lock test_nest_lock, shim_test_old_nest_lock

/* Not a default version, so a program linked against this library still asks libc for it. */
	versioned sched_yield, GLIBC_2.2.5, shim_sched_yield

/* Nor are these, which a program reaches only if the library is loaded before ThreadSanitizer's. */
	versioned __tsan_atomic_thread_fence, GLIBC_2.2.5, shim_sanitized_fence
	versioned __tsan_default_suppressions, GLIBC_2.2.5, shim_default_suppressions

	.section .note.GNU-stack, "", @progbits
