! Four threads in a bubble add up their parts, meet at a barrier, and one prints the total.
module team_work
  use, intrinsic :: iso_c_binding
  use marcel
  implicit none

  type(marcel_mutex_t) :: lock
  type(marcel_barrier_t) :: added
  integer :: total = 0

contains

  subroutine check(error)
    integer(c_int), intent(in) :: error
    if (error /= 0) error stop 'a call of Marcel failed'
  end subroutine

  type(c_ptr) function add(argument) bind(c)
    type(c_ptr), value :: argument
    integer, pointer :: first
    integer :: n, part

    call c_f_pointer(argument, first)
    part = sum([(n, n = first, first + 249)])
    call check(marcel_mutex_lock(lock))
    total = total + part
    call check(marcel_mutex_unlock(lock))
    if (marcel_barrier_wait(added) == marcel_barrier_serial_thread) print '(a, i0)', 'sum ', total
    add = c_null_ptr
  end function
end module

program team
  use team_work
  implicit none
  integer, target :: firsts(4) = [1, 251, 501, 751]
  integer(marcel_handle) :: threads(4), bubble
  integer :: i

  call check(marcel_barrier_init(added, 4))
  call check(marcel_bubble_create(bubble))
  do i = 1, 4
    call check(marcel_create(threads(i), marcel_attr_t(bubble=bubble), add, c_loc(firsts(i))))
  end do
  do i = 1, 4
    call check(marcel_join(threads(i)))
  end do
  call check(marcel_bubble_destroy(bubble))
  call check(marcel_barrier_destroy(added))
end program
