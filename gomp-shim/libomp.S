/* The omp_* routines under the version that programs built for libomp or libiomp5 ask for. Most have
   the bodies that GCC's programs get. */

	.macro entry name, target, shift=0
	.globl \name
	.type \name, @function
\name:
	.if \shift
	mov %rdx, %rdi
	mov %rcx, %rsi
	.endif
	jmp \target
	.size \name, . - \name
	.endm

	.macro versioned name, target, version=VERSION
	entry \name\().\version, \target
	.symver \name\().\version, \name@\version, remove
	.endm

	.macro each action, names:vararg
	.irp name, \names
	\action \name
	.endr
	.endm

	.macro same name
	versioned omp_\name, omp_\name
	.endm

/* A routine and its Fortran form, each with its own body. */
	.macro pair name
	same \name
	same \name\()_
	.endm

/* A routine whose Fortran form takes its arguments as C does. */
	.macro as_in_c name, prefix=omp_
	versioned omp_\name, \prefix\name
	versioned omp_\name\()_, \prefix\name
	.endm

	.macro own name
	as_in_c \name, shim_libomp_
	.endm

	.text

/* For GCC's code that was linked against LLVM's or Intel's library. link.sh lists the names. */
	.irp name, GOMP_NAMES
	versioned \name, \name
	.endr

	each same, alloc, aligned_alloc, calloc, aligned_calloc, realloc, free
	each pair, get_active_level, get_ancestor_thread_num, get_cancellation, get_default_allocator
	each pair, get_default_device, get_device_num, get_dynamic, get_initial_device, get_level
	each pair, get_max_active_levels, get_max_task_priority, get_max_teams, get_nested
	each pair, get_num_devices, get_num_procs, get_num_teams, get_num_threads, get_proc_bind
	each pair, get_supported_active_levels, get_team_num, get_team_size, get_teams_thread_limit
	each pair, get_thread_limit, get_thread_num, get_wtick, get_wtime, in_explicit_task, in_final
	each pair, in_parallel, is_initial_device, set_default_device, set_dynamic, set_max_active_levels
	each pair, set_nested, set_num_teams, set_num_threads, set_schedule, set_teams_thread_limit
	each as_in_c, destroy_allocator, display_env, fulfill_event, set_default_allocator
	each as_in_c, get_interop_int, get_interop_name, get_interop_ptr, get_interop_rc_desc
	each as_in_c, get_interop_str, get_interop_type_desc, get_num_interop_properties
	each own, get_max_threads, get_schedule, pause_resource, pause_resource_all
	each own, get_num_places, get_place_num, get_place_num_procs, get_place_proc_ids
	each own, get_partition_num_places, get_partition_place_nums
	versioned omp_init_allocator, shim_libomp_init_allocator
	versioned omp_init_allocator_, shim_libomp_init_allocator_
	entry omp_control_tool, shim_libomp_control_tool
	entry omp_control_tool_, shim_libomp_control_tool

/* The linker exports the tool of a program only if a library names it. */
	.weak ompt_start_tool
	.pushsection .data.rel.ro.tool, "awR"
	.balign 8
	.quad ompt_start_tool
	.popsection

/* LLVM's omp.h renames these, and the plain names take Fortran's strings. */
	each own, get_affinity_format, display_affinity, capture_affinity
	entry ompc_set_affinity_format, omp_set_affinity_format
	versioned omp_set_affinity_format, omp_set_affinity_format_
	same set_affinity_format_

	.irp name, set_num_threads, set_dynamic, set_nested, set_max_active_levels, set_schedule
	entry ompc_\name, omp_\name
	.endr
	entry ompc_get_team_size, omp_get_team_size
	entry ompc_get_ancestor_thread_num, omp_get_ancestor_thread_num

/* The compiler's forms take the lock third, and its hint fourth. */
	.macro lock name
	pair \name
	entry __kmpc_\name, omp_\name, 1
	.endm

	.irp verb, init, destroy, set, unset, test
	each lock, \verb\()_lock, \verb\()_nest_lock
	.endr
	each lock, init_lock_with_hint, init_nest_lock_with_hint

/* A library that was linked without a runtime, as MKL is, asks for no version, and the loader then
   gives it the first one of libgomp.map. Being in no default version, libatomic's functions are not
   offered to the linker. */
	.irp name, compare_exchange, load, store
	versioned __atomic_\name, shim_libomp_atomic_\name, GLIBC_2.2.5
	versioned __atomic_\name, shim_libomp_atomic_\name
	.endr

	.section .note.GNU-stack, "", @progbits
