! Marcel's extensions to OpenMP, for Fortran. Compile this file with the program:
!
!     gfortran -fopenmp marcel.f90 program.f90
!
! A program that uses only hints and memory links against Marcel's libgomp.so.1 or GCC's and runs on
! either; on GCC's they do nothing. That holds with `use marcel`, and for a bare
! `call marcel_set_load(n)`. All else needs Marcel's library. marcel.h describes each routine.
! What threads and tasks run must be `bind(c)`, and `recursive` unless compiled with -fopenmp.
!
! SPDX-License-Identifier: MIT OR Apache-2.0

! Fortran has no weak references, so the hints ask the loader for their C forms.
module marcel_loader
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: found

  interface
    type(c_funptr) function dlsym(library, name) bind(c)
      import :: c_char, c_funptr, c_ptr
      type(c_ptr), value :: library
      character(kind=c_char), intent(in) :: name(*)
    end function
  end interface

contains

  ! Whether the runtime has the routine. `known` remembers its address: 0 at first, -1 if absent.
  recursive logical function found(name, known, address)
    character(*), intent(in) :: name
    integer(c_intptr_t), intent(inout) :: known
    type(c_funptr), intent(out) :: address
    integer(c_intptr_t) :: word

    !$omp atomic read
    word = known
    if (word == 0) then
      word = transfer(dlsym(c_null_ptr, name // c_null_char), word)
      if (word == 0) word = -1
      !$omp atomic write
      known = word
    end if
    address = transfer(word, address)
    found = word /= -1
  end function
end module

! Memory on NUMA nodes. Pass an array as `c_loc(a), c_sizeof(a)`, and give a shape to what is
! allocated with `c_f_pointer`.
module marcel_memory
  use, intrinsic :: iso_c_binding
  use marcel_loader
  implicit none
  private
  public :: marcel_node_count, marcel_current_node, marcel_node_of, omp_set_affinity
  public :: omp_locality_domain_allocate_on_node, omp_locality_domain_allocate_interleaved
  public :: omp_locality_domain_allocate_block_cyclic, omp_locality_domain_allocate_block_cyclic_2d
  public :: omp_locality_domain_free, marcel_migrate, marcel_attach_memory, marcel_attach_team_memory
  public :: marcel_detach_memory, marcel_migrate_on_next_touch, marcel_cancel_next_touch

  integer, parameter :: word = c_intptr_t

  ! On x86-64 every one of the C forms can be called as this.
  abstract interface
    integer(word) function c_form(a, b, c, d, e) bind(c)
      import :: word
      integer(word), value :: a, b, c, d, e
    end function
  end interface

contains

  ! Calls a C routine if the process has it.
  recursive logical function called(name, known, arguments, answer)
    character(*), intent(in) :: name
    integer(word), intent(inout) :: known
    integer(word), intent(in) :: arguments(:)
    integer(word), intent(out) :: answer
    procedure(c_form), pointer :: routine
    type(c_funptr) :: address
    integer(word) :: words(5)

    answer = 0
    called = found(name, known, address)
    if (.not. called) return
    words = 0
    words(:size(arguments)) = arguments
    call c_f_procpointer(address, routine)
    answer = routine(words(1), words(2), words(3), words(4), words(5))
  end function

  recursive integer(c_int) function hint(name, known, arguments, otherwise)
    character(*), intent(in) :: name
    integer(word), intent(inout) :: known
    integer(word), intent(in) :: arguments(:)
    integer, intent(in) :: otherwise
    integer(word) :: answer

    hint = int(otherwise, c_int)
    if (called(name, known, arguments, answer)) hint = transfer(answer, hint)
  end function

  recursive subroutine tell(name, known, arguments)
    character(*), intent(in) :: name
    integer(word), intent(inout) :: known
    integer(word), intent(in) :: arguments(:)
    integer(word) :: answer

    if (called(name, known, arguments, answer)) continue
  end subroutine

  recursive type(c_ptr) function allocation(name, known, arguments, count, size)
    character(*), intent(in) :: name
    integer(word), intent(inout) :: known
    integer(word), intent(in) :: arguments(:), count, size
    integer(word), save :: calloc = 0
    integer(word) :: answer

    if (.not. called(name, known, arguments, answer)) then
      if (called('calloc', calloc, [count, size], answer)) continue
    end if
    allocation = transfer(answer, allocation)
  end function

  recursive integer(word) function bits(address)
    type(c_ptr), intent(in) :: address

    bits = transfer(address, bits)
  end function

  recursive subroutine omp_locality_domain_free(data)
    type(c_ptr), intent(in) :: data
    integer(word), save :: known = 0, free = 0
    integer(word) :: answer

    if (called('omp_locality_domain_free', known, [bits(data)], answer)) return
    call tell('free', free, [bits(data)])
  end subroutine

  recursive function marcel_node_count() result(answer)
    integer(c_int) :: answer
    integer(word), save :: known = 0

    answer = hint('marcel_node_count', known, [integer(word) :: ], 1)
  end function

  recursive function marcel_current_node() result(answer)
    integer(c_int) :: answer
    integer(word), save :: known = 0

    answer = hint('marcel_current_node', known, [integer(word) :: ], 0)
  end function

  recursive function marcel_node_of(address) result(answer)
    type(c_ptr), intent(in) :: address
    integer(c_int) :: answer
    integer(word), save :: known = 0

    answer = hint('marcel_node_of', known, [integer(word) :: bits(address)], -1)
  end function

  recursive subroutine omp_set_affinity(node)
    integer(c_int), intent(in) :: node
    integer(word), save :: known = 0

    call tell('omp_set_affinity', known, [integer(word) :: node])
  end subroutine

  recursive function omp_locality_domain_allocate_on_node(count, size, node) result(answer)
    integer(c_size_t), intent(in) :: count, size
    integer(c_int), intent(in) :: node
    type(c_ptr) :: answer
    integer(word), save :: known = 0

    answer = allocation('omp_locality_domain_allocate_on_node', known, &
                        [count, size, int(node, word)], count, size)
  end function

  recursive function omp_locality_domain_allocate_interleaved(count, size) result(answer)
    integer(c_size_t), intent(in) :: count, size
    type(c_ptr) :: answer
    integer(word), save :: known = 0

    answer = allocation('omp_locality_domain_allocate_interleaved', known, &
                        [count, size], count, size)
  end function

  recursive function omp_locality_domain_allocate_block_cyclic(count, size, block) result(answer)
    integer(c_size_t), intent(in) :: count, size, block
    type(c_ptr) :: answer
    integer(word), save :: known = 0

    answer = allocation('omp_locality_domain_allocate_block_cyclic', known, &
                        [count, size, block], count, size)
  end function

  recursive function omp_locality_domain_allocate_block_cyclic_2d(rows, columns, size, height, width) &
      result(answer)
    integer(c_size_t), intent(in) :: rows, columns, size, height, width
    type(c_ptr) :: answer
    integer(word), save :: known = 0

    answer = allocation('omp_locality_domain_allocate_block_cyclic_2d', known, &
                        [columns, rows, size, width, height], rows * columns, size)
  end function

  recursive function marcel_migrate(data, bytes, node) result(answer)
    type(c_ptr), intent(in) :: data
    integer(c_size_t), intent(in) :: bytes
    integer(c_int), intent(in) :: node
    integer(c_int) :: answer
    integer(word), save :: known = 0

    answer = hint('marcel_migrate', known, [integer(word) :: bits(data), bytes, node], 0)
  end function

  recursive function marcel_attach_memory(data, bytes) result(answer)
    type(c_ptr), intent(in) :: data
    integer(c_size_t), intent(in) :: bytes
    integer(c_int) :: answer
    integer(word), save :: known = 0

    answer = hint('marcel_attach_memory', known, [integer(word) :: bits(data), bytes], 0)
  end function

  recursive function marcel_attach_team_memory(data, bytes) result(answer)
    type(c_ptr), intent(in) :: data
    integer(c_size_t), intent(in) :: bytes
    integer(c_int) :: answer
    integer(word), save :: known = 0

    answer = hint('marcel_attach_team_memory', known, [integer(word) :: bits(data), bytes], 0)
  end function

  recursive function marcel_migrate_on_next_touch(data, bytes) result(answer)
    type(c_ptr), intent(in) :: data
    integer(c_size_t), intent(in) :: bytes
    integer(c_int) :: answer
    integer(word), save :: known = 0

    answer = hint('marcel_migrate_on_next_touch', known, [integer(word) :: bits(data), bytes], 0)
  end function

  recursive subroutine marcel_detach_memory(data, bytes)
    type(c_ptr), intent(in) :: data
    integer(c_size_t), intent(in) :: bytes
    integer(word), save :: known = 0

    call tell('marcel_detach_memory', known, [integer(word) :: bits(data), bytes])
  end subroutine

  recursive subroutine marcel_cancel_next_touch(data, bytes)
    type(c_ptr), intent(in) :: data
    integer(c_size_t), intent(in) :: bytes
    integer(word), save :: known = 0

    call tell('marcel_cancel_next_touch', known, [integer(word) :: bits(data), bytes])
  end subroutine
end module

module marcel
  use, intrinsic :: iso_c_binding
  use marcel_memory
  implicit none
  private

  ! Memory
  public :: marcel_node_count, marcel_current_node, marcel_node_of, omp_set_affinity
  public :: omp_locality_domain_allocate_on_node, omp_locality_domain_allocate_interleaved
  public :: omp_locality_domain_allocate_block_cyclic, omp_locality_domain_allocate_block_cyclic_2d
  public :: omp_locality_domain_free, marcel_migrate, marcel_attach_memory, marcel_attach_team_memory
  public :: marcel_detach_memory, marcel_migrate_on_next_touch, marcel_cancel_next_touch

  ! Hints
  public :: marcel_set_load, marcel_current_pu, marcel_task_schedule
  ! Threads
  public :: marcel_create, marcel_join, marcel_detach, marcel_self, marcel_yield, marcel_sleep
  ! Mutexes, conditions and barriers
  public :: marcel_mutex_init, marcel_mutex_destroy, marcel_mutex_lock, marcel_mutex_trylock
  public :: marcel_mutex_unlock, marcel_cond_init, marcel_cond_destroy, marcel_cond_signal
  public :: marcel_cond_broadcast, marcel_cond_wait, marcel_cond_timedwait
  public :: marcel_barrier_init, marcel_barrier_destroy, marcel_barrier_wait
  ! Bubbles
  public :: marcel_bubble_create, marcel_bubble_destroy, marcel_bubble_set_load
  public :: marcel_bubble_insert_thread, marcel_bubble_insert_bubble
  public :: marcel_bubble_holder, marcel_thread_holder
  public :: marcel_bubble_attach_memory, marcel_thread_attach_memory
  ! Tasks
  public :: marcel_tasks, marcel_task_spawn, marcel_task_wait

  ! The kinds of the handles of threads and bubbles, and of tags.
  integer, parameter, public :: marcel_handle = c_int64_t, marcel_tag_kind = c_intptr_t
  integer(c_int), parameter, public :: marcel_in = 1, marcel_out = 2, marcel_inout = 3
  integer(c_int), parameter, public :: marcel_barrier_serial_thread = -1
  ! The error codes, as in Linux's errno.h.
  integer(c_int), parameter, public :: marcel_eperm = 1, marcel_esrch = 3, marcel_eagain = 11, &
    marcel_ebusy = 16, marcel_einval = 22, marcel_edeadlk = 35, marcel_eloop = 40, &
    marcel_etimedout = 110

  type, bind(c), public :: marcel_attr_t
    integer(marcel_handle) :: bubble = 0
    integer(c_size_t) :: stack_size = 0
    integer(c_int) :: load = 0, fresh_tls = 0
    integer(c_int64_t) :: reserved(2) = 0
  end type

  type, bind(c), public :: marcel_mutex_t
    integer(c_int64_t), private :: state(4) = 0
  end type

  type, bind(c), public :: marcel_cond_t
    integer(c_int64_t), private :: state(6) = 0
  end type

  type, bind(c), public :: marcel_barrier_t
    integer(c_intptr_t), private :: state = 0
  end type

  type, bind(c), public :: marcel_timespec_t
    integer(c_long) :: seconds, nanoseconds
  end type

  type, bind(c), public :: marcel_tag_t
    integer(marcel_tag_kind) :: tag
    integer(c_int) :: access
  end type

  abstract interface
    type(c_ptr) function marcel_start(argument) bind(c)
      import
      type(c_ptr), value :: argument
    end function

    subroutine marcel_routine(argument) bind(c)
      import
      type(c_ptr), value :: argument
    end subroutine
  end interface

  interface
    subroutine marcel_set_load(load)
      import :: c_int
      integer(c_int), intent(in) :: load
    end subroutine

    integer(c_int) function marcel_current_pu()
      import :: c_int
    end function

    integer(c_int) function marcel_task_schedule(policy)
      import :: c_int
      character(*), intent(in) :: policy
    end function
  end interface

  interface
    integer(c_int) function marcel_create(thread, attributes, start, argument) bind(c)
      import
      integer(marcel_handle), intent(out) :: thread
      type(marcel_attr_t), intent(in) :: attributes
      procedure(marcel_start) :: start
      type(c_ptr), value :: argument
    end function

    integer(c_int) function marcel_join(thread, result) bind(c)
      import
      integer(marcel_handle), value :: thread
      type(c_ptr), intent(out), optional :: result
    end function

    integer(c_int) function marcel_detach(thread) bind(c)
      import
      integer(marcel_handle), value :: thread
    end function

    integer(marcel_handle) function marcel_self() bind(c)
      import
    end function

    subroutine marcel_yield() bind(c)
    end subroutine

    integer(c_int) function marcel_sleep(seconds) bind(c)
      import
      real(c_double), value :: seconds
    end function

    integer(c_int) function marcel_mutex_init(mutex) bind(c)
      import
      type(marcel_mutex_t), intent(inout) :: mutex
    end function

    integer(c_int) function marcel_mutex_destroy(mutex) bind(c)
      import
      type(marcel_mutex_t), intent(inout) :: mutex
    end function

    integer(c_int) function marcel_mutex_lock(mutex) bind(c)
      import
      type(marcel_mutex_t), intent(inout) :: mutex
    end function

    integer(c_int) function marcel_mutex_trylock(mutex) bind(c)
      import
      type(marcel_mutex_t), intent(inout) :: mutex
    end function

    integer(c_int) function marcel_mutex_unlock(mutex) bind(c)
      import
      type(marcel_mutex_t), intent(inout) :: mutex
    end function

    integer(c_int) function marcel_cond_init(condition) bind(c)
      import
      type(marcel_cond_t), intent(inout) :: condition
    end function

    integer(c_int) function marcel_cond_destroy(condition) bind(c)
      import
      type(marcel_cond_t), intent(inout) :: condition
    end function

    integer(c_int) function marcel_cond_signal(condition) bind(c)
      import
      type(marcel_cond_t), intent(inout) :: condition
    end function

    integer(c_int) function marcel_cond_broadcast(condition) bind(c)
      import
      type(marcel_cond_t), intent(inout) :: condition
    end function

    integer(c_int) function marcel_cond_wait(condition, mutex) bind(c)
      import
      type(marcel_cond_t), intent(inout) :: condition
      type(marcel_mutex_t), intent(inout) :: mutex
    end function

    integer(c_int) function marcel_cond_timedwait(condition, mutex, deadline) bind(c)
      import
      type(marcel_cond_t), intent(inout) :: condition
      type(marcel_mutex_t), intent(inout) :: mutex
      type(marcel_timespec_t), intent(in) :: deadline
    end function

    integer(c_int) function marcel_barrier_init(barrier, count) bind(c)
      import
      type(marcel_barrier_t), intent(inout) :: barrier
      integer(c_int), value :: count
    end function

    integer(c_int) function marcel_barrier_destroy(barrier) bind(c)
      import
      type(marcel_barrier_t), intent(inout) :: barrier
    end function

    integer(c_int) function marcel_barrier_wait(barrier) bind(c)
      import
      type(marcel_barrier_t), intent(inout) :: barrier
    end function

    integer(c_int) function marcel_bubble_create(bubble) bind(c)
      import
      integer(marcel_handle), intent(out) :: bubble
    end function

    integer(c_int) function marcel_bubble_destroy(bubble) bind(c)
      import
      integer(marcel_handle), value :: bubble
    end function

    integer(c_int) function marcel_bubble_set_load(bubble, load) bind(c)
      import
      integer(marcel_handle), value :: bubble
      integer(c_int), value :: load
    end function

    integer(c_int) function marcel_bubble_insert_thread(bubble, thread) bind(c)
      import
      integer(marcel_handle), value :: bubble, thread
    end function

    integer(c_int) function marcel_bubble_insert_bubble(bubble, inner) bind(c)
      import
      integer(marcel_handle), value :: bubble, inner
    end function

    integer(c_int) function marcel_bubble_attach_memory(bubble, data, bytes) bind(c)
      import
      integer(marcel_handle), value :: bubble
      type(c_ptr), value :: data
      integer(c_size_t), value :: bytes
    end function

    integer(c_int) function marcel_thread_attach_memory(thread, data, bytes) bind(c)
      import
      integer(marcel_handle), value :: thread
      type(c_ptr), value :: data
      integer(c_size_t), value :: bytes
    end function

    integer(c_int) function marcel_bubble_holder(bubble, holder) bind(c)
      import
      integer(marcel_handle), value :: bubble
      integer(marcel_handle), intent(out) :: holder
    end function

    integer(c_int) function marcel_thread_holder(thread, holder) bind(c)
      import
      integer(marcel_handle), value :: thread
      integer(marcel_handle), intent(out) :: holder
    end function

    integer(c_int) function marcel_tasks(body, argument) bind(c)
      import
      procedure(marcel_routine) :: body
      type(c_ptr), value :: argument
    end function

    integer(c_int) function marcel_task_spawn(run, argument, tags, count) bind(c)
      import
      procedure(marcel_routine) :: run
      type(c_ptr), value :: argument
      type(marcel_tag_t), intent(in) :: tags(*)
      integer(c_int), value :: count
    end function

    integer(c_int) function marcel_task_wait() bind(c)
      import
    end function
  end interface
end module

recursive subroutine marcel_set_load(load)
  use, intrinsic :: iso_c_binding
  use marcel_loader
  implicit none
  integer(c_int), intent(in) :: load
  abstract interface
    subroutine marcel_c_set_load(load) bind(c)
      import :: c_int
      integer(c_int), value :: load
    end subroutine
  end interface
  procedure(marcel_c_set_load), pointer :: c_set_load
  integer(c_intptr_t), save :: known = 0
  type(c_funptr) :: address

  if (.not. found('marcel_set_load', known, address)) return
  call c_f_procpointer(address, c_set_load)
  call c_set_load(load)
end subroutine

recursive function marcel_current_pu() result(pu)
  use, intrinsic :: iso_c_binding
  use marcel_loader
  implicit none
  integer(c_int) :: pu
  abstract interface
    integer(c_int) function marcel_c_current_pu() bind(c)
      import :: c_int
    end function
  end interface
  procedure(marcel_c_current_pu), pointer :: c_current_pu
  integer(c_intptr_t), save :: known = 0
  type(c_funptr) :: address

  pu = -1
  if (.not. found('marcel_current_pu', known, address)) return
  call c_f_procpointer(address, c_current_pu)
  pu = c_current_pu()
end function

recursive function marcel_task_schedule(policy) result(error)
  use, intrinsic :: iso_c_binding
  use marcel_loader
  implicit none
  character(*), intent(in) :: policy
  integer(c_int) :: error
  abstract interface
    integer(c_int) function marcel_c_task_schedule(policy) bind(c)
      import :: c_char, c_int
      character(kind=c_char), intent(in) :: policy(*)
    end function
  end interface
  procedure(marcel_c_task_schedule), pointer :: c_task_schedule
  integer(c_intptr_t), save :: known = 0
  type(c_funptr) :: address

  error = 0
  if (.not. found('marcel_task_schedule', known, address)) return
  call c_f_procpointer(address, c_task_schedule)
  error = c_task_schedule(policy // c_null_char)
end function
