! The pairs in Fortran. pair.h explains them, and main.c has the cues.
#ifdef TWIN
#define SYNC(text)
#define INSTEAD(text) text
#else
#define SYNC(text) text
#define INSTEAD(text)
#endif

module pairs
  use iso_c_binding
  use omp_lib
  implicit none

  abstract interface
    subroutine cued(cues) bind(C)
      import
      type(c_ptr), value :: cues
    end subroutine
  end interface

  interface
    subroutine post(cues) bind(C)
      import
      type(c_ptr), value :: cues
    end subroutine
    subroutine meet(cues) bind(C)
      import
      type(c_ptr), value :: cues
    end subroutine
    subroutine await_turn(cues) bind(C)
      import
      type(c_ptr), value :: cues
    end subroutine
    subroutine hold_others(cues) bind(C)
      import
      type(c_ptr), value :: cues
    end subroutine
    subroutine await(cues, posts) bind(C)
      import
      type(c_ptr), value :: cues
      integer(c_int), value :: posts
    end subroutine
    subroutine watch(start, size) bind(C)
      import
      type(c_ptr), value :: start
      integer(c_size_t), value :: size
    end subroutine
    subroutine enlist(name, run, has_twin) bind(C)
      import
      character(kind=c_char) :: name(*)
      type(c_funptr), value :: run
      logical(c_bool), value :: has_twin
    end subroutine
  end interface

contains

  logical function is_last()
    is_last = omp_get_thread_num() == omp_get_num_threads() - 1
  end function

  subroutine check(condition)
    logical, value :: condition
    if (.not. condition) error stop 'a result is wrong'
  end subroutine

  subroutine clear_and_watch(x)
    integer(8), target, intent(out) :: x
    x = 0
    call watch(c_loc(x), c_sizeof(x))
  end subroutine

  subroutine fork_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    call clear_and_watch(x)
    SYNC(x = 1)
    !$omp parallel
    INSTEAD(if (is_last()) x = 1)
    call meet(cues)
    call check(x == 1)
    !$omp end parallel
  end subroutine

  subroutine join_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    call clear_and_watch(x)
    !$omp parallel
    if (is_last()) x = 1
    call meet(cues)
    INSTEAD(call check(x == 1))
    !$omp end parallel
    call check(x == 1)
  end subroutine

  subroutine barrier_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    call clear_and_watch(x)
    !$omp parallel
    if (is_last()) x = 1
    SYNC(!$omp barrier)
    call meet(cues)
    call check(x == 1)
    !$omp end parallel
  end subroutine

  subroutine do_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x(20)
    integer :: i
    x = 0
    call watch(c_loc(x), c_sizeof(x))
    !$omp parallel
    !$omp do schedule(dynamic)
    do i = 1, 20
      x(i) = i
    end do
    !$omp end do INSTEAD(nowait)
    call meet(cues)
    call check(sum(x) == 210)
    !$omp end parallel
  end subroutine

  subroutine lastprivate_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    integer :: i
    call clear_and_watch(x)
    !$omp parallel
    !$omp do lastprivate(x)
    do i = 1, 20
      x = i
    end do
    !$omp end do INSTEAD(nowait)
    call meet(cues)
    call check(x == 20)
    !$omp end parallel
  end subroutine

  subroutine sections_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x(2)
    x = 0
    call watch(c_loc(x), c_sizeof(x))
    !$omp parallel
    !$omp sections
    x(1) = 1
    !$omp section
    x(2) = 2
    !$omp end sections INSTEAD(nowait)
    call meet(cues)
    call check(sum(x) == 3)
    !$omp end parallel
  end subroutine

  subroutine workshare_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x(20)
    x = 0
    call watch(c_loc(x), c_sizeof(x))
    !$omp parallel
    !$omp workshare
    x = x + 1
    !$omp end workshare INSTEAD(nowait)
    call meet(cues)
    call check(sum(x) == 20)
    !$omp end parallel
  end subroutine

  subroutine single_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    call clear_and_watch(x)
    !$omp parallel
    !$omp single
    x = 1
    !$omp end single INSTEAD(nowait)
    call meet(cues)
    call check(x == 1)
    !$omp end parallel
  end subroutine

  subroutine copyprivate_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    integer, allocatable :: own(:)
    call clear_and_watch(x)
    !$omp parallel private(own)
    !$omp single
    own = [1, 2, 3]
    x = 1
    !$omp end single SYNC(copyprivate(own)) INSTEAD(nowait)
    call meet(cues)
    SYNC(call check(sum(own) == 6))
    call check(x == 1)
    !$omp end parallel
  end subroutine

  subroutine reduction_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    call clear_and_watch(x)
    !$omp parallel SYNC(reduction(+: x))
    call await_turn(cues)
    x = x + 1
    call post(cues)
    !$omp end parallel
    call check(x == omp_get_max_threads())
  end subroutine

  subroutine array_reduction_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x(4)
    integer :: i
    x = 0
    call watch(c_loc(x), c_sizeof(x))
    !$omp parallel
    !$omp do reduction(+: x)
    do i = 1, 20
      x = x + i
    end do
    !$omp end do INSTEAD(nowait)
    call meet(cues)
    call check(all(x == 210))
    !$omp end parallel
  end subroutine

  subroutine critical_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    call clear_and_watch(x)
    !$omp parallel
    call await_turn(cues)
    SYNC(!$omp critical (name))
    x = x + 1
    SYNC(!$omp end critical (name))
    call post(cues)
    !$omp end parallel
    call check(x == omp_get_max_threads())
  end subroutine

  subroutine atomic_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    call clear_and_watch(x)
    !$omp parallel
    call await_turn(cues)
    SYNC(!$omp atomic)
    x = x + 1
    call post(cues)
    !$omp end parallel
    call check(x == omp_get_max_threads())
  end subroutine

  subroutine lock_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    integer(omp_lock_kind) :: lock
    call clear_and_watch(x)
    call omp_init_lock(lock)
    !$omp parallel
    call await_turn(cues)
    SYNC(call omp_set_lock(lock))
    x = x + 1
    SYNC(call omp_unset_lock(lock))
    call post(cues)
    !$omp end parallel
    call omp_destroy_lock(lock)
    call check(x == omp_get_max_threads())
  end subroutine

  subroutine nest_lock_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    integer(omp_nest_lock_kind) :: lock
    call clear_and_watch(x)
    call omp_init_nest_lock(lock)
    !$omp parallel
    call await_turn(cues)
    call omp_set_nest_lock(lock)
    SYNC(call check(omp_test_nest_lock(lock) == 2))
    call omp_unset_nest_lock(lock)
    x = x + 1
    SYNC(call omp_unset_nest_lock(lock))
    call post(cues)
    !$omp end parallel
    call omp_destroy_nest_lock(lock)
    call check(x == omp_get_max_threads())
  end subroutine

  subroutine ordered_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    integer :: i
    call clear_and_watch(x)
    !$omp parallel do ordered schedule(static, 1)
    do i = 0, 19
      call await(cues, i)
      SYNC(!$omp ordered)
      x = x + 1
      SYNC(!$omp end ordered)
      call post(cues)
    end do
    call check(x == 20)
  end subroutine

  subroutine doacross_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x(20)
    integer :: i
    x = 0
    call watch(c_loc(x), c_sizeof(x))
    !$omp parallel do ordered(1) schedule(static, 1)
    do i = 2, 20
      call await(cues, i - 2)
      SYNC(!$omp ordered depend(sink: i - 1))
      x(i) = x(i - 1) + 1
      !$omp ordered depend(source)
      call post(cues)
    end do
    call check(x(20) == 19)
  end subroutine

  subroutine taskwait_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    call clear_and_watch(x)
    !$omp parallel masked
    !$omp task
    x = x + 1
    call post(cues)
    !$omp end task
    call await(cues, 1)
    SYNC(!$omp taskwait)
    call check(x == 1)
    !$omp end parallel masked
  end subroutine

  subroutine taskgroup_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    call clear_and_watch(x)
    !$omp parallel masked
    SYNC(!$omp taskgroup)
    !$omp task
    x = x + 1
    call post(cues)
    !$omp end task
    call await(cues, 1)
    SYNC(!$omp end taskgroup)
    call check(x == 1)
    !$omp end parallel masked
  end subroutine

  subroutine depend_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    call clear_and_watch(x)
    !$omp parallel masked
    !$omp task depend(out: x)
    x = x + 1
    call post(cues)
    !$omp end task
    call hold_others(cues)
    !$omp task SYNC(depend(inout: x))
    x = x + 1
    call post(cues)
    !$omp end task
    !$omp end parallel masked
  end subroutine

  subroutine task_reduction_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    call clear_and_watch(x)
    !$omp parallel masked
    !$omp taskgroup task_reduction(+: x)
    !$omp task SYNC(in_reduction(+: x))
    x = x + 1
    call post(cues)
    !$omp end task
    call hold_others(cues)
    !$omp task SYNC(in_reduction(+: x))
    x = x + 1
    call post(cues)
    !$omp end task
    !$omp end taskgroup
    call check(x == 2)
    !$omp end parallel masked
  end subroutine

  subroutine taskloop_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x(2)
    integer :: i
    x = 0
    call watch(c_loc(x), c_sizeof(x))
    !$omp parallel masked
    !$omp taskloop num_tasks(2) INSTEAD(nogroup)
    do i = 1, 2
      x(i) = 1
      call post(cues)
      SYNC(call await(cues, 2))
    end do
    call await(cues, 2)
    call check(sum(x) == 2)
    !$omp end parallel masked
  end subroutine

  subroutine detach_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    integer(omp_event_handle_kind) :: event, own
    call clear_and_watch(x)
    !$omp parallel private(own)
    !$omp masked
    !$omp task detach(own)
    call post(cues)
    !$omp end task
    !$omp atomic write
    event = own
    !$omp end masked
    call meet(cues)
    if (is_last()) then
      SYNC(x = 1)
      !$omp atomic read
      own = event
      call omp_fulfill_event(own)
      INSTEAD(x = 1)
    end if
    call meet(cues)
    !$omp masked
    !$omp taskwait
    call check(x == 1)
    call post(cues)
    !$omp end masked
    ! If the writer ran the task, its end would order the write.
    call await(cues, 2)
    !$omp end parallel
  end subroutine

  ! Only a preloaded library can keep libgfortran's own locks from being reported.
  subroutine file_pair(cues) bind(C)
    type(c_ptr), value :: cues
    integer(8), target :: x
    integer :: unit
    call clear_and_watch(x)
    open(newunit=unit, status='scratch')
    !$omp parallel
    write(unit, *) omp_get_thread_num()
    if (is_last()) x = 1
    SYNC(!$omp barrier)
    call meet(cues)
    call check(x == 1)
    !$omp end parallel
    close(unit)
  end subroutine

  subroutine add(name, run)
    character(*), intent(in) :: name
    procedure(cued) :: run
    call enlist(name // c_null_char, c_funloc(run), .true._c_bool)
  end subroutine

  subroutine enlist_fortran() bind(C)
    call add('fork', fork_pair)
    call add('join', join_pair)
    call add('barrier', barrier_pair)
    call add('do', do_pair)
    call add('lastprivate', lastprivate_pair)
    call add('sections', sections_pair)
    call add('workshare', workshare_pair)
    call add('single', single_pair)
    call add('copyprivate', copyprivate_pair)
    call add('reduction', reduction_pair)
    call add('array_reduction', array_reduction_pair)
    call add('critical', critical_pair)
    call add('atomic', atomic_pair)
    call add('lock', lock_pair)
    call add('nest_lock', nest_lock_pair)
    call add('ordered', ordered_pair)
    call add('doacross', doacross_pair)
    call add('taskwait', taskwait_pair)
    call add('taskgroup', taskgroup_pair)
    call add('depend', depend_pair)
    call add('task_reduction', task_reduction_pair)
    call add('taskloop', taskloop_pair)
    call add('detach', detach_pair)
    call add('file', file_pair)
  end subroutine
end module
