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

/* Locks as GCC 4.3 and older lay them out: a nestable lock has 8 bytes, in C as in Fortran. */
	.irp verb, init, destroy, set, unset, test
	versioned omp_\verb\()_lock, OMP_1.0, omp_\verb\()_lock
	versioned omp_\verb\()_lock_, OMP_1.0, omp_\verb\()_lock
	versioned omp_\verb\()_nest_lock, OMP_1.0, shim_\verb\()_old_nest_lock
	versioned omp_\verb\()_nest_lock_, OMP_1.0, shim_\verb\()_old_nest_lock
	.endr

/* Not a default version, so a program linked against this library still asks libc for it. */
	versioned sched_yield, GLIBC_2.2.5, shim_sched_yield

	.section .note.GNU-stack, "", @progbits
